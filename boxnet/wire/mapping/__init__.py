"""Having the home router forward a TCP port, by PCP, NAT-PMP or UPnP. It covers IPv4 only."""
