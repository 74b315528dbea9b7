"""What a video and the catalog are: geometry, hashes, the time index and the signed formats."""
