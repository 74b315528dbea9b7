"""Owns the fetches: their sources, their requests in flight, and the fallback to the server."""
