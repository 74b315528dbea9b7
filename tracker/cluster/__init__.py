"""Several trackers as one: which owns each video, what they tell each other, and which plans."""
