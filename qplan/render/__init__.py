"""Results for people and programs: tables, JSON, CSV, Markdown, plots and the report. Knows no model."""
