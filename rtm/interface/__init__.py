"""What a model states."""
