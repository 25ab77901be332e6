"""What a model can report: metrics, estimates with their errors, laws, and the solver contract."""
