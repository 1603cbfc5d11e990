"""Saved folders."""
