"""Being found on one of the home's networks, by SSDP and mDNS."""
