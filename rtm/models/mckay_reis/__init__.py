"""The McKay-Reis economy."""
