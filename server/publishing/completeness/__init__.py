"""Telling a whole file from one that is cut short or was never filled in."""
