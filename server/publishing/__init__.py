"""Turning files into signed videos in a library. The only part of boxnet that imports PyAV."""
