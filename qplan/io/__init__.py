"""Reading logs, tables and forecasts, and writing files."""
