"""Deciding which boxes keep which stripes ahead of demand."""
