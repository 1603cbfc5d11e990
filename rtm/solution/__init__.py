"""The result of a solve, saved and loaded."""
