import numpy as np
import pytest
import quantecon

import rtm
from common.errors import AccuracyWarning, InputError, NotUniqueError
from rtm.interface.markov import MarkovChain, rouwenhorst, tauchen

PROCESSES = [(0.9, 0.013, 7), (0.5, 0.2, 2), (-0.4, 1.0, 4), (0.99, 0.05, 21)]
COIN = MarkovChain({"x": [0, 1]}, [[0.9, 0.1], [0.3, 0.7]])


@pytest.mark.filterwarnings("ignore:Tauchen")
@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize(("rho", "sigma", "n"), PROCESSES)
def test_tauchen_agrees_with_quantecon(rho, sigma, n, width):
    ours = tauchen("x", rho, sigma, n, width, log=False)
    theirs = quantecon.tauchen(n, rho, sigma, n_std=width)
    assert ours["x"] == pytest.approx(theirs.state_values, abs=1e-13)
    assert ours.transition == pytest.approx(theirs.P, abs=1e-13)


@pytest.mark.filterwarnings("ignore:The API of rouwenhorst")
@pytest.mark.parametrize(("rho", "sigma", "n"), PROCESSES)
def test_rouwenhorst_agrees_with_quantecon_and_has_exact_moments(rho, sigma, n):
    ours, theirs = rouwenhorst("x", rho, sigma, n, log=False), quantecon.rouwenhorst(n, rho, sigma)
    assert ours["x"] == pytest.approx(theirs.state_values, abs=1e-13)
    assert ours.transition == pytest.approx(theirs.P, abs=1e-13)
    assert ours.stationary @ ours["x"] ** 2 == pytest.approx(sigma**2 / (1 - rho**2))
    assert ours.transition @ ours["x"] == pytest.approx(rho * ours["x"], abs=1e-12)


def test_lees_productivity_chain():
    chain = tauchen("A", 0.9, 0.013, 7, 3)
    assert chain["A"][[0, -1]] == pytest.approx([0.914414, 1.093597], abs=1e-6)
    assert chain.transition.diagonal()[[0, 3]] == pytest.approx([0.676822, 0.748651], abs=1e-6)
    assert chain.steady == {"A": 1.0}


@pytest.mark.parametrize("method", [tauchen, rouwenhorst])
@pytest.mark.parametrize(("sigma", "n"), [(0.0, 3), (0.1, 1)])
def test_a_process_without_risk_stays_at_one(method, sigma, n):
    assert method("A", 0.9, sigma, n)["A"].tolist() == [1.0] * n


def test_the_steady_value_is_the_stationary_mean():
    assert COIN.stationary == pytest.approx([0.75, 0.25])
    assert COIN.steady["x"] == pytest.approx(0.25)


def test_a_product_runs_its_second_chain_fastest():
    other = rouwenhorst("y", 0.5, 0.1, 3)
    both = COIN * other
    assert (both["x"][4], both["y"][4]) == (1, other["y"][1])
    assert both.transition[4, 2] == pytest.approx(0.3 * other.transition[1, 2])
    assert both.steady == pytest.approx({"x": 0.25, "y": 1.0})


def test_a_path_takes_the_first_state_whose_cumulative_probability_reaches_the_draw():
    chain, path = tauchen("A", 0.9, 0.013, 7), [2]
    for draw in np.random.RandomState(100).random_sample(499):
        path.append(np.argmax(chain.transition[path[-1]].cumsum() >= draw))
    assert chain.simulate(500, start=2).tolist() == path
    assert chain.simulate(500, start=2, seed=1).tolist() != path


def test_two_closed_classes_have_no_default_steady_value():
    with pytest.raises(NotUniqueError):
        MarkovChain({"x": [0, 1]}, np.eye(2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MarkovChain({}, [[0.5, 0.4], [0, 1]]), "row 0 sums to 0.9"),
        (lambda: MarkovChain({"x": [1, 2]}, [[1]]), "each of the 1 states"),
        (lambda: MarkovChain({"x": [1]}, [[1]], {"y": 0}), "'y'"),
        (lambda: MarkovChain({"x": [1]}, [[1]], {"x": np.nan}), "finite"),
        (lambda: COIN * COIN, "Both chains"),
        (lambda: COIN.simulate(5, start=2), "from 0 to 1"),
        (lambda: COIN.simulate(5, start=-1), "start"),
        (lambda: tauchen("A", 1.0, 0.1, 3), "rho < 1"),
        (lambda: tauchen("A", 0.5, 0.1, 3, width=0), "width"),
        (lambda: rouwenhorst("A", 0.5, -0.1, 3), "sigma >= 0"),
        (lambda: rouwenhorst("A", 0.5, 0.1, 0), "number of states"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("rho", "n", "width"), [(0.99, 7, 3), (0.9999, 7, 3), (-0.99, 5, 3), (0.5, 9, 0.5), (0, 2, 3)]
)
def test_a_chain_that_misses_its_moments_says_so(rho, n, width):
    with pytest.warns(AccuracyWarning, match="not the process asked for.* not 0.013,"):
        tauchen("A", rho, 0.013, n, width)


@pytest.mark.filterwarnings("error")
def test_the_chain_that_the_warning_advises_has_the_moments():
    with pytest.warns(AccuracyWarning, match="0.00187, not 0.013.* 41 states and a width of 3 "):
        tauchen("A", 0.99, 0.013, 7)
    chain = tauchen("A", 0.99, 0.013, 41, log=False)
    path = chain["A"][chain.simulate(20_000, start=20)]
    assert np.std(path[1:] - 0.99 * path[:-1]) == pytest.approx(0.013, rel=0.06)
    tauchen("A", 0.99, 0.0, 7)  # Without innovations there is nothing to miss.


@pytest.mark.filterwarnings("ignore:Tauchen")
def test_rare_moves_up_are_as_likely_as_rare_moves_down():
    transition = tauchen("A", 0.999, 0.01, 7).transition
    assert 0 < transition[3, 4] == transition[3, 2] < 1e-20


def test_a_smaller_miss_is_stated_with_the_chain():
    chain = tauchen("A", 0.9, 0.013, 7)
    ratio = np.sqrt(chain.stationary @ np.log(chain["A"]) ** 2 * 0.19) / 0.013
    stated = f"chain for A has {ratio:.0%} of the standard deviation"
    assert ratio > 1.1 and stated in repr(rouwenhorst("z", 0.9, 0.1, 3) * chain)
    assert not tauchen("A", 0.9, 0.013, 21, 2.5).notes
    assert stated in repr(rtm.diagnose(rtm.solve(rtm.models.BrockMirman(), periods=1000)))
