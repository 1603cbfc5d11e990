"""The sparse generator, its linear solvers, and policy iteration. None of it knows economics."""
