"""Measurements of speed and memory. Each module fills one section of the manual."""
