"""Keys that change: editions of the description, taking them up, renewal and expiry."""
