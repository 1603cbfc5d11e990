"""The built-in discrete-time models."""

from rtm.interface.equations import Equations
from rtm.interface.model import Model
from rtm.models.brock_mirman import BrockMirman
from rtm.models.corporate_cash import CorporateCash
from rtm.models.fiscal import FiscalHouseholds, FiscalRepresentative
from rtm.models.hank import Hank
from rtm.models.irreversible_firms import IrreversibleFirms, IrreversibleFirmsRepresentative
from rtm.models.khan_thomas import KhanThomas
from rtm.models.krusell_smith import KrusellSmith
from rtm.models.krusell_smith_lee import KrusellSmithLee
from rtm.models.mckay_reis.economy import McKayReis
from rtm.models.portfolio import Portfolio
from rtm.models.rbc_irreversible import RbcIrreversible
from rtm.models.staged.investment import StagedInvestment
from rtm.models.staged.two_types import StagedTwoTypes

#: The models by their names on the command line.
MODELS: dict[str, type[Model]] = {
    "brock-mirman": BrockMirman,
    "rbc-irreversible": RbcIrreversible,
    "krusell-smith": KrusellSmith,
    "krusell-smith-lee": KrusellSmithLee,
    "khan-thomas": KhanThomas,
    "corporate-cash": CorporateCash,
    "fiscal-households": FiscalHouseholds,
    "fiscal-representative": FiscalRepresentative,
    "irreversible-firms": IrreversibleFirms,
    "irreversible-firms-representative": IrreversibleFirmsRepresentative,
    "hank": Hank,
    "portfolio": Portfolio,
    "staged-investment": StagedInvestment,
}
#: Those that are systems of equations, and so are solved by linearisation alone.
SYSTEMS: dict[str, type[Equations]] = {"mckay-reis": McKayReis}

__all__ = [
    "BrockMirman",
    "CorporateCash",
    "FiscalHouseholds",
    "FiscalRepresentative",
    "Hank",
    "IrreversibleFirms",
    "IrreversibleFirmsRepresentative",
    "KhanThomas",
    "KrusellSmith",
    "KrusellSmithLee",
    "McKayReis",
    "Portfolio",
    "RbcIrreversible",
    "StagedInvestment",
    "StagedTwoTypes",
]
