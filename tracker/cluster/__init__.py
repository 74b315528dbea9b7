"""Several trackers as one: what they tell each other, and which of them plans."""
