"""Seeded fault runs: a small world, random faults, invariants throughout, and then recovery."""
