"""Scoreboards and studies of approximation methods, for any kind of model."""
