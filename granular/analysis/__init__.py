"""What follows from any solution."""
