"""The box daemon. `box.py` builds the parts and routes messages; each folder does one job."""
