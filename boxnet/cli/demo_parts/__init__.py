"""The parts of `boxnet demo`. docker-compose runs `titles` and `viewer` too."""
