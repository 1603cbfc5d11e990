from . import blocks, models
from .blocks import MarkovChain
from .compiling import compiled
from .errors import AccuracyWarning, ConvergenceError, EconomyError, InputError, StorageError
from .model import Future, Model, RepresentativeModel
from .solution import Solution
from .solver.solve import solve
from .solver.steady import SteadyState, steady_state
from .solver.transition import Transition, transition
from .storage import load

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "EconomyError",
    "Future",
    "InputError",
    "MarkovChain",
    "Model",
    "RepresentativeModel",
    "Solution",
    "SteadyState",
    "StorageError",
    "Transition",
    "blocks",
    "compiled",
    "load",
    "models",
    "solve",
    "steady_state",
    "transition",
]
