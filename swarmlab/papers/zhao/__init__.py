"""Zhao et al., "Capacity of P2P On-Demand Streaming"."""
