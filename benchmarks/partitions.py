"""Count ghosts and load imbalance for many ranks, which needs no cluster."""

import numpy as np

import granular
from benchmarks.tools import table
from granular.engine.spaces import ranking_of
from granular.generator.graph import tabulate
from granular.generator.schedule import split
from granular.states.neighbours import distinct, neighbours
from granular.states.ranking import count_histograms
from granular.states.space import starts

RANKS = (16, 64, 256, 1024, 4096)
LINKS = tabulate(granular.CapitalEconomy()).links


def measure() -> str:
    """Count every rank at 24 groups, and a sample of ranks at a billion unknowns."""
    tree = ranking_of(granular.CapitalEconomy(n_groups=24))
    counts = tree.unrank(np.arange(count_histograms(24, 8)))
    keys = np.flatnonzero(counts[:, 4:].any(axis=1))  # Somebody is employed.
    slots = np.zeros(len(counts), int)
    slots[keys] = np.count_nonzero(counts[keys], axis=1)
    orders = keys, keys[np.lexsort(counts[keys].T)]

    rows = []
    for n_ranks in RANKS:
        row = [f"{n_ranks:,}"]
        for order in orders:
            ghosts, edges, owned = [], [], np.zeros(len(counts), bool)
            for low, high in split(starts(slots[order]), n_ranks):
                mine = order[low:high]
                targets = neighbours(tree, counts[mine], LINKS).key
                owned[mine] = True
                ghosts.append(slots[distinct(targets[~owned[targets]])].sum() / slots[mine].sum())
                edges.append(np.count_nonzero(slots[targets]))
                owned[mine] = False
            row.append(f"{np.mean(ghosts):.2f} ({max(ghosts):.2f})")
            if order is keys:
                imbalance = f"{max(edges) / np.mean(edges):.3f}"
        rows.append([*row, imbalance, *at_a_billion(n_ranks)])
    columns = ["ranks", "24 groups: our order", "lexicographic order", "edges: most / mean"]
    return table([*columns, "41 groups: our order", "neighbouring ranks, most"], rows)


def at_a_billion(n_ranks: int) -> list[str]:
    """Count the ghosts of up to eight equal ranges of keys, spread evenly over 41 groups."""
    tree = ranking_of(granular.CapitalEconomy(n_groups=41))
    size = count_histograms(41, 8) // n_ranks
    ghosts, peers = [], []
    for rank in np.linspace(0, n_ranks, 18)[1:-1:2].astype(int):
        counts = tree.unrank(np.arange(rank * size, (rank + 1) * size))
        targets = neighbours(tree, counts, LINKS).key
        outside = distinct(targets[targets // size != rank])
        ghosts.append(np.count_nonzero(tree.unrank(outside)) / np.count_nonzero(counts))
        peers.append(len(distinct(outside // size)))
    return [f"{np.mean(ghosts):.2f} ({max(ghosts):.2f})", str(max(peers))]
