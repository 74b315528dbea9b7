"""Owns the stripes that the box fetches for others: pre-seeding and helping."""
