"""The built-in approximation methods, for those who want to change their options.

>>> from functools import partial
>>> import granular
>>> finer = partial(granular.methods.krusell_smith, points=120)
>>> board = granular.compare(granular.CapitalEconomy(n_groups=2), {"finer": finer})
>>> board.scores["finer"]["status"]
'ok'
"""

from granular.comparison.methods.expansions import expansion, moments
from granular.comparison.methods.krusell_smith import krusell_smith
from granular.comparison.methods.linear import linear
from granular.comparison.methods.mean_field import mean_field, mean_field_limit
from granular.comparison.methods.oblivious import oblivious
from granular.comparison.methods.repeated_transitions import repeated_transitions
from granular.comparison.methods.simple import hand_to_mouth, projection

__all__ = [
    "expansion",
    "hand_to_mouth",
    "krusell_smith",
    "linear",
    "mean_field",
    "mean_field_limit",
    "moments",
    "oblivious",
    "projection",
    "repeated_transitions",
]
