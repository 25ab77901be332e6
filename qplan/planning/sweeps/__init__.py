"""Many variants of one scenario."""
