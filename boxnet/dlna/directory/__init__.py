"""The catalog as folders that a television browses and searches. It reads no manifest."""
