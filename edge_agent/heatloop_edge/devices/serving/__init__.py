"""A simulated plant that stands in for hardware, in real time."""
