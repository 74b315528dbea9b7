"""Owns the links to other boxes and to servers."""
