"""Owns the making of renditions: from a file's packets to the MP4 tracks that a title lists."""
