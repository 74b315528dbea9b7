"""What people are expected to watch, from counted views and the operator's word."""
