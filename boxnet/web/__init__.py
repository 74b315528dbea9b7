"""A box's HTTP endpoint and page, and the parts of HTTP that all daemons share."""
