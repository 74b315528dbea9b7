"""The parts of benchmarks/homes.py."""
