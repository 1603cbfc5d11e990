"""The built-in methods, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from common.comparison.contest import label_methods
from common.parameters.declaring import unknown_name
from granular.comparison.methods.expansions import expansion, moments
from granular.comparison.methods.krusell_smith import krusell_smith
from granular.comparison.methods.linear import linear
from granular.comparison.methods.mean_field import mean_field
from granular.comparison.methods.oblivious import oblivious
from granular.comparison.methods.repeated_transitions import repeated_transitions
from granular.comparison.methods.simple import hand_to_mouth, projection
from granular.comparison.policies import Approximation, States
from granular.solution.result import Solution


@dataclass(frozen=True)
class SeesExact:
    """Marks a method that is given the exact solution after the states."""

    function: Callable[[States, Solution], Approximation]


def exact_policy(states: States, exact: Solution) -> Approximation:
    """Follow the equilibrium itself, whose scores show the floor that rounding sets."""
    return Approximation(exact.policies, {"residual": exact.residual}, exact.n_unknowns)


METHODS = {
    "exact": SeesExact(exact_policy),
    "projection": SeesExact(projection),
    "krusell-smith": krusell_smith,
    "krusell-smith-2": partial(krusell_smith, moments=2),
    "rtm": partial(repeated_transitions, matching="statistics"),
    "rtm-histogram": partial(repeated_transitions, matching="histogram"),
    "expansion": expansion,
    "moments": moments,
    "mean-field": mean_field,
    "linear": linear,
    "oblivious": oblivious,
    "hand-to-mouth": hand_to_mouth,
}


def choose_methods(methods: Any) -> dict[str, Any]:
    """Return the methods asked for, by label; for None, all the built-in ones."""

    def built_in(name: str) -> Any:
        if name not in METHODS:
            raise unknown_name("method", name, METHODS)
        return METHODS[name]

    return label_methods(list(METHODS) if methods is None else methods, built_in)
