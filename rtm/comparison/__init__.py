"""Score a method's path against a benchmark."""
