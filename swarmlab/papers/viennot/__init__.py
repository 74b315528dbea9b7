"""Viennot et al., "Scalable Distributed Video-on-Demand"."""
