"""Owns the players of renditions: their tracks, the clock that those share, and their rungs."""
