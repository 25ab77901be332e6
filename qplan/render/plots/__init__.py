"""Pictures of a result, a plan and a sweep."""
