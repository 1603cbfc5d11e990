"""Moments and experiments for the staged investment model."""

from rtm.staged.experiments import (
    decompose,
    echo,
    next_shock,
    responses,
    second_shocks,
)
from rtm.staged.moments import investment_moments

__all__ = [
    "decompose",
    "echo",
    "investment_moments",
    "next_shock",
    "responses",
    "second_shocks",
]
