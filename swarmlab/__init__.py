"""Virtual time and network, scenarios, paper experiments and reports."""
