"""Declare parameters and check their values."""
