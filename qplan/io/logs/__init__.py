"""Request logs: reading them, and working out what they show of the system that wrote them."""
