"""The links from boxes and servers: who may have one, what they say, and what they are told."""
