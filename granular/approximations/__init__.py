"""Methods that yield a policy, and the exact evaluation of any policy."""
