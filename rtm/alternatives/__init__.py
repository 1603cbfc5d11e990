"""Other ways to solve the same models, and their comparison on one path of shocks."""
