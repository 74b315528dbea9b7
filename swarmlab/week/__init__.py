"""Days in the life of a network that starts empty, and is told nothing of popularity."""
