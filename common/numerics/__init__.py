"""Algorithms that both packages use."""
