"""From text to a model: YAML with line numbers, overrides, targets and the schema."""
