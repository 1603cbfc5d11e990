from . import methods
from .analysis.cross_sections import Inequality, inequality
from .analysis.distributions import (
    conditional_distribution,
    marginal_distribution,
    moments,
    stationary_distribution,
)
from .analysis.dynamics import autocorrelation, expected_path, impulse_response
from .analysis.multiplicity import Equilibria, equilibria
from .analysis.sampling import snapshots
from .analysis.simulation import simulate
from .comparison.comparing import Scoreboard, compare, study
from .comparison.evaluation import Evaluation, evaluate
from .comparison.policies import Approximation, States
from .comparison.scores import score
from .economies.bonds import BondEconomy
from .economies.capital import CapitalEconomy
from .economies.entrepreneurs import EntrepreneurEconomy
from .economies.entry_game import EntryGame
from .economies.quality_ladder import QualityLadder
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
from .estimation.gradients import moment_gradients
from .estimation.likelihoods import Likelihood, likelihood
from .estimation.maximum import LikelihoodEstimate, maximum_likelihood
from .estimation.minimum_distance import Estimate, estimate
from .expanding import expand
from .expansion.result import Expansion
from .interface.economy import Choice, CommonShock, Economy, Groups, Move, Trade
from .interface.grid import Grid
from .interface.logit import Logit
from .interface.utility import crra
from .ladders import Ladder, ladder
from .opening import load
from .plots.bonds import bond_figures
from .plots.capital import capital_figures
from .plots.fits import consumption_fits
from .solution.loading import export
from .solution.result import Solution
from .solver.solve import solve
from .states.histograms import Histograms
from .states.restriction import Restriction

__all__ = [
    "AccuracyWarning",
    "Approximation",
    "BondEconomy",
    "CapitalEconomy",
    "Choice",
    "CommonShock",
    "ConvergenceError",
    "Economy",
    "EconomyError",
    "EntrepreneurEconomy",
    "EntryGame",
    "Equilibria",
    "Estimate",
    "Evaluation",
    "Expansion",
    "Grid",
    "Groups",
    "Histograms",
    "Inequality",
    "InfeasibleError",
    "InputError",
    "Ladder",
    "Likelihood",
    "LikelihoodEstimate",
    "Logit",
    "Move",
    "NotUniqueError",
    "QualityLadder",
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
    "equilibria",
    "estimate",
    "evaluate",
    "expand",
    "expected_path",
    "export",
    "impulse_response",
    "inequality",
    "ladder",
    "likelihood",
    "load",
    "marginal_distribution",
    "maximum_likelihood",
    "methods",
    "moment_gradients",
    "moments",
    "score",
    "simulate",
    "snapshots",
    "solve",
    "stationary_distribution",
    "study",
]
