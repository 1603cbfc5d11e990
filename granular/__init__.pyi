from .analysis.bond_plots import bond_figures
from .analysis.distributions import (
    conditional_distribution,
    marginal_distribution,
    moments,
    stationary_distribution,
)
from .analysis.dynamics import autocorrelation, expected_path, impulse_response
from .analysis.estimation import Estimate, estimate
from .analysis.fits import consumption_fits
from .analysis.plots import capital_figures
from .analysis.simulation import simulate
from .approximations.comparing import Scoreboard, compare, study
from .approximations.evaluation import Evaluation, evaluate
from .approximations.scores import score
from .approximations.states import Approximation, States
from .economies.base import Choice, Economy, Groups, Move, Trade
from .economies.bonds import BondEconomy
from .economies.capital import CapitalEconomy
from .economies.grid import Grid
from .errors import (
    AccuracyWarning,
    ConvergenceError,
    EconomyError,
    InfeasibleError,
    InputError,
    NotUniqueError,
    StorageError,
    TooLargeError,
)
from .restricting import Ladder, ladder
from .solution import Solution
from .solver.solve import solve
from .states.histograms import Histograms
from .states.restriction import Restriction
from .storage import export, load
from .utility import crra

__all__ = [
    "AccuracyWarning",
    "Approximation",
    "BondEconomy",
    "CapitalEconomy",
    "Choice",
    "ConvergenceError",
    "Economy",
    "EconomyError",
    "Estimate",
    "Evaluation",
    "Grid",
    "Groups",
    "Histograms",
    "InfeasibleError",
    "InputError",
    "Ladder",
    "Move",
    "NotUniqueError",
    "Restriction",
    "Scoreboard",
    "Solution",
    "States",
    "StorageError",
    "TooLargeError",
    "Trade",
    "autocorrelation",
    "bond_figures",
    "capital_figures",
    "compare",
    "conditional_distribution",
    "consumption_fits",
    "crra",
    "estimate",
    "evaluate",
    "expected_path",
    "export",
    "impulse_response",
    "ladder",
    "load",
    "marginal_distribution",
    "moments",
    "score",
    "simulate",
    "solve",
    "stationary_distribution",
    "study",
]
