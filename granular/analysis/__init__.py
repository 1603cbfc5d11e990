"""What follows from a solution: distributions, moments, responses, sample paths and figures."""
