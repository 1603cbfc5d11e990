"""Steady states, perfect-foresight transitions and the repeated transition method."""
