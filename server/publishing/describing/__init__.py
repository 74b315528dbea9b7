"""What a video is, told by its name, its folders, and the .nfo files and images beside it."""
