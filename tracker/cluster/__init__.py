"""Several trackers as one: their state in Redis, and what they tell each other through it."""
