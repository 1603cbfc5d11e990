from .analysis.bond_plots import bond_figures
from .analysis.distributions import (
    conditional_distribution,
    marginal_distribution,
    moments,
    stationary_distribution,
)
from .analysis.dynamics import autocorrelation, expected_path, impulse_response
from .analysis.estimation import estimate
from .analysis.fits import consumption_fits
from .analysis.plots import capital_figures
from .analysis.simulation import simulate
from .approximations.comparing import compare, study
from .approximations.evaluation import evaluate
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
from .restricting import ladder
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
    "Grid",
    "Groups",
    "Histograms",
    "InfeasibleError",
    "InputError",
    "Move",
    "NotUniqueError",
    "Restriction",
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
