from . import blocks, models, splines, staged
from .analysis.consistency import consistency
from .analysis.cross_sections import Inequality, inequality
from .analysis.diagnostics import Diagnostics, diagnose
from .analysis.laws import LawOfMotion, law_of_motion
from .analysis.moments import business_cycle, moments
from .analysis.monotonicity import SpearmanTest, spearman_test
from .analysis.periodicity import FisherTest, fisher_test
from .analysis.plots import figures
from .blocks import MarkovChain
from .comparison.comparing import Scoreboard, compare
from .engine.sequence.jacobians import Jacobians
from .engine.steady import SteadyState, steady_state
from .errors import (
    AccuracyWarning,
    ConvergenceError,
    EconomyError,
    InputError,
    StorageError,
    TooLargeError,
)
from .heterogeneous import Heterogeneous
from .histories.fans import Fan
from .histories.gtf import growth_path, impulse_response, simulate, transition_function
from .interface.compiling import compiled
from .interface.equations import Equations
from .interface.model import Future, Model, Now, RepresentativeModel, StatelessModel
from .linear.solution import DeterminacyError, LinearSolution
from .linear.solve import linearise
from .solution.loading import export, load
from .solution.result import Solution
from .solver.calibration import calibrate
from .solver.cycle import Cycle, cycle
from .solver.echo import PermanentEcho, permanent_echo
from .solver.jacobians import jacobians
from .solver.reform import Reform, reform
from .solver.solve import solve
from .solver.transition import Transition, transition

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
    "Heterogeneous",
    "Inequality",
    "InputError",
    "Jacobians",
    "LawOfMotion",
    "LinearSolution",
    "MarkovChain",
    "Model",
    "Now",
    "PermanentEcho",
    "Reform",
    "RepresentativeModel",
    "Scoreboard",
    "Solution",
    "SpearmanTest",
    "StatelessModel",
    "SteadyState",
    "StorageError",
    "TooLargeError",
    "Transition",
    "blocks",
    "business_cycle",
    "calibrate",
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
    "inequality",
    "jacobians",
    "law_of_motion",
    "linearise",
    "load",
    "models",
    "moments",
    "permanent_echo",
    "reform",
    "simulate",
    "solve",
    "spearman_test",
    "splines",
    "staged",
    "steady_state",
    "transition",
    "transition_function",
]
