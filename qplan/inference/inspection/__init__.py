"""What is in a log, and which traps it holds for a plan."""
