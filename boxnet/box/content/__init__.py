"""Owns the open videos, their hash pages and their unfinished segments."""
