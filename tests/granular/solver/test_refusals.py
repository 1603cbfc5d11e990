import tracemalloc

import numpy as np
import pytest

import granular
from granular import CapitalEconomy, InputError


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n_groups": 2.5}, "n_groups must be a whole number"),
        ({"n_group": 3}, "Did you mean 'n_groups'"),
        ({"productivity_rates": [[-0.5, 0.5], [0.1, -0.3]]}, r"productivity_rates.*1.*-0\.2"),
        ({"productivity": [1, 1.1, 1.2]}, "productivity has 3 values.*2 by 2"),
        ({"job_loss_rate": [1, 2, 3]}, "job_loss_rate has 3 values"),
        ({"job_finding_rate": -1}, "job_finding_rate must not be negative"),
        ({"depreciation": float("nan")}, "depreciation must be finite"),
        ({"productivity": [1, np.nan]}, r"productivity\[1\] must be finite"),
        ({"productivity": [1, 0]}, "productivity must be positive"),
        ({"max_unemployed": 7}, "max_unemployed must be below n_groups"),
        ({"capital_grid": [1, 3, 2]}, "capital_grid must be positive and increasing"),
        ({"capital_grid": [1, 2], "n_capital": 3}, "n_capital is 3"),
        ({"capital_grid": [1, 2], "capital_step": 0.1}, "replaces capital_step"),
        ({"n_capital": 10_000}, "n_capital and capital_step"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        CapitalEconomy(**parameters)


def test_integers_lists_and_arrays_are_all_alike():
    plain = CapitalEconomy(productivity=[1, 2], productivity_rates=[[-1, 1], [2, -2]], labor=1)
    arrays = CapitalEconomy(
        n_groups=np.int64(7),
        productivity=np.array([1.0, 2.0]),
        productivity_rates=np.array([[-1, 1], [2, -2]]),
    )
    assert plain == arrays
    assert granular.solve(plain.replace(n_groups=2)).converged


@pytest.mark.parametrize(
    ("parameters", "size"),
    [
        ({"n_groups": 100}, r"about 390,000,000,000 unknowns"),
        ({"n_groups": 10**9}, "unknowns"),
        ({"n_groups": 5, "n_capital": 500, "capital_step": 0.01}, "unknowns"),
    ],
)
def test_a_huge_economy_is_refused_before_any_allocation(parameters, size):
    granular.solve(CapitalEconomy(n_groups=1))
    tracemalloc.start()
    with pytest.raises(granular.TooLargeError, match=rf"{size}.*GB of memory.*mpiexec"):
        granular.solve(CapitalEconomy(**parameters))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_tightly_restricted_economy_is_counted_not_sampled(monkeypatch):
    monkeypatch.setattr("common.running.team.available_memory", lambda: 10**8)
    with pytest.raises(granular.TooLargeError, match="more than"):
        granular.solve(CapitalEconomy(n_groups=200, max_unemployed=1))
    assert granular.solve(CapitalEconomy(n_groups=25, max_unemployed=0)).converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.lookup([1, 1], 0), "8 whole numbers"),
        (lambda s: s.lookup([0] * 7 + [3], 0), "holds 3 groups"),
        (lambda s: s.lookup([2] + [0] * 7, 0), "rule out"),
        (lambda s: s.lookup([0] * 7 + [2], 2), "counts from zero"),
        (lambda s: s.lookup([0] * 7 + [2], 0, level=1), "0 occupied buckets"),
        (lambda s: s.lookup([0] * 6 + [1, 1], 0, employed=1), "2 occupied buckets"),
        (lambda s: s.lookup([0] * 7 + [2], 0, levl=3), "Did you mean 'level'"),
        (lambda s: s.series("kbar"), "Did you mean 'Kbar'"),
        (lambda s: granular.expected_path(s, [1, -1]), "times must be finite"),
        (lambda s: granular.solve(s.economy, tolerance=0), "tolerance"),
        (lambda s: granular.solve(CapitalEconomy(n_capital=3), start=s), "same buckets"),
        (lambda s: granular.solve("capital"), "An economy such as"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(granular.solve(CapitalEconomy(n_groups=2)))
