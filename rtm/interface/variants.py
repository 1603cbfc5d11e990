"""A model under another chain of aggregate shocks."""

from typing import Any

from rtm.interface.markov import MarkovChain
from rtm.interface.model import Model


def with_chain(model: Model, chain: MarkovChain, **attributes: Any) -> Model:
    """Return the model with `chain` as its shocks, also where its own methods ask for them."""
    kind: Any = type(model)
    members = {"shocks": lambda self: chain, "__module__": kind.__module__, **attributes}
    variant = type(kind)(kind.__name__, (kind,), members)
    return variant(**{name: getattr(model, name) for name in kind.model_fields})
