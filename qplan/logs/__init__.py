"""From a request log to a decision: `reading`, then `inspection`, `replay` or `fitting`."""
