"""The economies, and the interface through which they state their moves and payoffs."""

from granular.economies.bonds import BondEconomy
from granular.economies.capital import CapitalEconomy
from granular.economies.entrepreneurs import EntrepreneurEconomy
from granular.economies.entry_game import EntryGame
from granular.economies.quality_ladder import QualityLadder
from granular.interface.economy import Economy

MODELS: dict[str, type[Economy]] = {
    "capital": CapitalEconomy,
    "bonds": BondEconomy,
    "entrepreneurs": EntrepreneurEconomy,
    "entry-game": EntryGame,
    "quality-ladder": QualityLadder,
}
