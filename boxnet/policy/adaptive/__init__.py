"""Decisions about renditions: which rung, what the line carries, and when fragments are due."""
