"""Compilation, and all use of Numba's internals."""
