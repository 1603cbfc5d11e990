from . import blocks, models, staged
from .alternatives.comparing import compare
from .analysis.consistency import consistency
from .analysis.diagnostics import Diagnostics, diagnose
from .analysis.fans import Fan
from .analysis.gtf import growth_path, impulse_response, simulate, transition_function
from .analysis.laws import LawOfMotion, law_of_motion
from .analysis.moments import business_cycle, moments
from .analysis.monotonicity import SpearmanTest, spearman_test
from .analysis.periodicity import FisherTest, fisher_test
from .analysis.plots import figures
from .blocks import MarkovChain
from .compiling import compiled
from .errors import AccuracyWarning, ConvergenceError, EconomyError, InputError, StorageError
from .linear.equations import Equations
from .linear.solution import DeterminacyError, LinearSolution
from .linear.solve import linearise
from .model import Future, Model, Now, RepresentativeModel
from .solution import Solution
from .solver.cycle import Cycle, cycle
from .solver.echo import PermanentEcho, permanent_echo
from .solver.solve import solve
from .solver.steady import SteadyState, steady_state
from .solver.transition import Transition, transition
from .storage import export, load

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Cycle",
    "DeterminacyError",
    "Diagnostics",
    "EconomyError",
    "Equations",
    "Fan",
    "FisherTest",
    "Future",
    "InputError",
    "LawOfMotion",
    "LinearSolution",
    "MarkovChain",
    "Model",
    "Now",
    "PermanentEcho",
    "RepresentativeModel",
    "Solution",
    "SpearmanTest",
    "SteadyState",
    "StorageError",
    "Transition",
    "blocks",
    "business_cycle",
    "compare",
    "compiled",
    "consistency",
    "cycle",
    "diagnose",
    "export",
    "figures",
    "fisher_test",
    "growth_path",
    "impulse_response",
    "law_of_motion",
    "linearise",
    "load",
    "models",
    "moments",
    "permanent_echo",
    "simulate",
    "solve",
    "spearman_test",
    "staged",
    "steady_state",
    "transition",
    "transition_function",
]
