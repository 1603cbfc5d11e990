"""Sequence-space Jacobians (Auclert, Bardoczy, Rognlie and Straub 2021), from the four steps."""
