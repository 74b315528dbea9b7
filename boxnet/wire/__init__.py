"""Messages, framing, identity, connections and the upload limiter."""
