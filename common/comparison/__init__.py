"""Scoreboards and studies, for any model."""
