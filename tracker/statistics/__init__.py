"""The figures that a tracker keeps for its operator. No decision depends on them."""
