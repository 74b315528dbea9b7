"""What a box's owner may change while it runs: the choices, their file, and the code."""
