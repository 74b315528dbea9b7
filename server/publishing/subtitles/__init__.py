"""Finding a video's subtitles, beside it and inside it, and turning them into WebVTT."""
