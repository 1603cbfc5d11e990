"""The sparse generator and its linear solves."""
