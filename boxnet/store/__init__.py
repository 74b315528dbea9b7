"""The allocation and the playback cache on disk."""
