"""Firms whose investment takes several stages."""
