"""Sending blocks in order of urgency, for boxes and servers alike."""
