"""Annapureddy et al., "Providing Video-on-Demand using Peer-to-Peer Networks"."""
