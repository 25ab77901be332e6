"""The search on several settings."""
