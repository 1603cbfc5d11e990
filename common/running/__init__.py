"""Cores, ranks, signals and progress."""
