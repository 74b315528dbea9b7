"""Commands that talk to a running daemon over HTTP, and the doctor."""
