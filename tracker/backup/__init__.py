"""Copying all that a tracker has into one file while it runs, and putting that back."""
