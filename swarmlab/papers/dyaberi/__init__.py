"""Dyaberi et al., "Storage Optimization for a Peer-to-Peer Video-on-Demand Network"."""
