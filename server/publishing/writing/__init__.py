"""Owns every change to a library, in a folder or a bucket, so that a crash leaves it whole."""
