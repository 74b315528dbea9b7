"""Garbacki et al., "Offloading Servers with Collaborative Video on Demand"."""
