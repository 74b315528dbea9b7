"""The library, publishing, and serving blocks."""
