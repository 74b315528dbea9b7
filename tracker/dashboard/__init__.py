"""The tracker's HTTP endpoint: the dashboard, its JSON, and metrics."""
