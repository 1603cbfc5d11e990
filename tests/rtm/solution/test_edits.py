import warnings

import numpy as np
import pytest

import rtm

EDIT = {}


class Growth(rtm.RepresentativeModel):
    policies, outputs = ("capital", "consumption"), ("relief",)

    def shocks(self):
        return rtm.blocks.rouwenhorst("A", 0.5, 0.02, 3)

    def steady_guess(self):
        return {"K": 0.18}

    def initial_value(self, now):
        return 2.7

    def backward(self, now, future):
        y, c = now.A * now.K**0.33, 1 / (0.96 * rtm.blocks.expectation(future))
        return 0.33 * y / (now.K * c), (y - c, c * EDIT.get("reported", 1))

    def aggregate(self, now, distribution, policy):
        return (0.1 * (EDIT.get("A", 0) > now.A or EDIT.get("K", np.inf) < now.K),)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    solution, folder = rtm.solve(Growth(), periods=1500), tmp_path_factory.mktemp("growth")
    solution.save(folder)
    return folder, solution.series["K"][:-1].max()


def test_an_unedited_model_loads_in_silence(saved):
    with warnings.catch_warnings(action="error"):
        assert rtm.load(saved[0], model=Growth()).converged


@pytest.mark.parametrize("name", ["A", "K", "reported"])
def test_an_edit_that_bites_in_one_state_or_period_or_policy_is_noticed(saved, name, monkeypatch):
    folder, highest = saved
    monkeypatch.setitem(EDIT, name, {"A": 0.99, "K": highest - 1e-12, "reported": 1.01}[name])
    with pytest.warns(rtm.AccuracyWarning, match="Growth has changed since"):
        rtm.load(folder, model=Growth())


def test_a_class_in_place_of_a_model_is_named(saved):
    with pytest.raises(rtm.InputError, match=r"such as Growth\(\), and not its class"):
        rtm.load(saved[0], model=Growth)
