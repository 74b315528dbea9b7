"""Owns the followers, their grants, and the measuring of the uplink."""
