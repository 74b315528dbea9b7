"""The five papers' experiments, run on boxnet's own policy. See docs/reference/papers.md."""
