"""Measuring what each of the scheduler's mechanisms is worth, by running without it."""
