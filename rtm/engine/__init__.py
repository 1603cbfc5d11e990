"""Nodes, and the passes over them."""
