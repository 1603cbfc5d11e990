import json
from math import comb

import numpy as np
import pytest

import granular
from granular import BondEconomy, CapitalEconomy, Restriction
from granular.engine.spaces import Census, build_space
from granular.generator.backend import Backend
from granular.solver import sizing
from granular.states.neighbours import neighbours

BAND = Restriction(means={"capital": (1.5, 3.2), "unemployed": (None, 0.3)})
POOR = Restriction(keep=lambda h: h.mean("level") < 1.5)


@pytest.mark.parametrize(
    ("economy", "restriction"),
    [
        (CapitalEconomy(n_groups=5), Restriction()),
        (CapitalEconomy(n_groups=6), BAND),
        (CapitalEconomy(n_groups=6), Restriction(keep=lambda h: h.total("unemployed") < 2)),
        (BondEconomy(n_groups=5), Restriction()),
    ],
)
def test_unknowns_and_disk_are_those_of_the_solution(tmp_path, economy, restriction):
    size = sizing.size_of(economy, restriction, 1)
    solution = granular.solve(economy, restriction=restriction)
    granular.stationary_distribution(solution, checkpoint=tmp_path)
    assert (size.unknowns, size.histograms) == (solution.n_unknowns, len(solution.histograms))
    assert size.disk == sum(np.load(file).nbytes for file in tmp_path.glob("*.npy"))


@pytest.mark.parametrize(
    ("groups", "restriction"),
    [(17, BAND), (17, POOR), (40, Restriction(means={"unemployed": (None, 0.03)}))],
)
def test_a_sample_finds_the_size_of_what_is_too_large_to_count(monkeypatch, groups, restriction):
    economy = CapitalEconomy(n_groups=groups)
    monkeypatch.setattr(sizing, "MOST_COUNTED", 10**5)
    monkeypatch.setattr(sizing, "sample_size", lambda ranks: 5000)
    size, space = (
        sizing.size_of(economy, restriction, 1),
        build_space(economy, restriction, Backend()),
    )
    assert not size.counted
    assert size.unknowns == pytest.approx(2 * space.n_rows, rel=0.1)


@pytest.mark.parametrize(("restriction", "ranks"), [(Restriction(), 4), (BAND, 16)])
def test_ghosts_are_those_of_an_even_partition(restriction, ranks):
    economy = CapitalEconomy(n_groups=12)
    space, links = build_space(economy, restriction, Backend()), Census(economy, restriction).links
    owner, slots = space.first_row[:-1] * ranks // space.n_rows, np.diff(space.first_row)
    ghosts = []
    for rank in range(ranks):
        reached = np.unique(
            space.find(neighbours(space.tree, space.counts[owner == rank], links).key)
        )
        ghosts.append(slots[reached[(reached >= 0) & (owner[reached] != rank)]].sum())
    found = sizing.size_of(economy, restriction, ranks).ghosts_per_row
    assert found == pytest.approx(max(ghosts) * ranks / space.n_rows, rel=0.1)


def test_the_command_sizes_a_billion_unknowns(command):
    words = ("size", "capital", "--set", "n_groups=41", "--ranks")
    few, many = (json.loads(command(*words, ranks, "--json")[1]) for ranks in (1, 64))
    assert few["unknowns"] == pytest.approx(2 * 8 * comb(47, 7), rel=0.01)
    assert few["memory"] + 64e8 < many["memory"] == 64 * many["memory_per_rank"]
    assert "--ntasks=64 --mem-per-cpu=" in command(*words, 64)[1]
    assert command(*words, 0)[0] == 2
