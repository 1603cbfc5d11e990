"""The built-in approximation methods."""
