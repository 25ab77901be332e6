"""Results, metrics, units, errors and workers. Every other package may import this one."""
