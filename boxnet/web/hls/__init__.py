"""Owns the HLS routes: playlists, fragments, and what steers each kind of player."""
