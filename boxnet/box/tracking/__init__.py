"""Owns what the box tells the tracker, and what it is told."""
