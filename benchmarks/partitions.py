"""Count the ghosts of many ranks, which needs no cluster."""

import numpy as np

import granular
from benchmarks.tools import table
from granular.engine.spaces import ranking_of
from granular.generator.graph import tabulate
from granular.states.neighbours import distinct, neighbours
from granular.states.ranking import count_histograms

RANKS = (64, 256, 1024, 4096)
ECONOMY = granular.CapitalEconomy(n_groups=41)  # It has a billion unknowns.


def measure() -> str:
    """Count a sample of the ranks, for several sizes of job."""
    columns = ["ranks", "ghosts for each row owned: mean", "most", "neighbouring ranks, most"]
    return table(columns, [[f"{n_ranks:,}", *_count(n_ranks)] for n_ranks in RANKS])


def _count(n_ranks: int) -> list[str]:
    """Count the ghosts of eight equal ranges of histograms, spread evenly over the economy."""
    tree, links = ranking_of(ECONOMY), tabulate(ECONOMY).links
    size = count_histograms(ECONOMY.n_groups, 8) // n_ranks
    ghosts, peers = [], []
    for rank in np.linspace(0, n_ranks, 18)[1:-1:2].astype(int):
        counts = tree.unrank(np.arange(rank * size, (rank + 1) * size))
        targets = neighbours(tree, counts, links).key
        outside = distinct(targets[targets // size != rank])
        ghosts.append(np.count_nonzero(tree.unrank(outside)) / np.count_nonzero(counts))
        peers.append(len(distinct(outside // size)))
    return [f"{np.mean(ghosts):.2f}", f"{max(ghosts):.2f}", str(max(peers))]
