"""Owns the readers, their playback clocks, and the assembly of whole segments."""
