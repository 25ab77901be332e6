"""Sessions admitted by K tokens, whose requests share a queue (Dudin and Lee)."""
