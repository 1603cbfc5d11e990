"""What follows from a solution: moments, diagnostics, laws of motion and figures."""
