"""Owns the followers, their grants, and what is remembered of the uplink."""
