"""Score a policy against the exact solution."""
