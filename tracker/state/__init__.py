"""What a tracker remembers across restarts, in SQLite or in Redis."""
