"""The five papers' experiments, run on boxnet's own policy. See docs/papers.md."""
