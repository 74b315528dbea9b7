"""What runs on a box, and what all parts share."""
