"""What swarmlab hands the daemons in place of time, the network, disks and payloads."""
