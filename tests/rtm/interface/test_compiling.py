import numba
import pytest

import rtm

TAX = SUBSIDY = 0.0


@numba.njit
def kept():
    return 1 - TAX


class Growth(rtm.RepresentativeModel):
    policies = ("capital",)

    @property
    def bonus(self):
        return 1 + SUBSIDY

    def shocks(self):
        return rtm.blocks.rouwenhorst("A", 0.8, 0.01, 3)

    def steady_guess(self):
        return {"K": 0.18}

    def initial_value(self, now):
        return 2.7

    def aggregate(self, now, distribution, policy):
        return ()

    @rtm.compiled
    def backward(self, now, future):
        y, c = now.A * now.K**0.33, 1 / (0.96 * rtm.blocks.expectation(future))
        return kept() * self.bonus * 0.33 * y / (now.K * c), (y - c,)


def test_one_model_follows_its_globals_as_they_change(monkeypatch):
    model = Growth()
    for tax, subsidy in (0.0, 0.0), (0.2, 0.0), (0.2, 0.1), (0.0, 0.1):
        monkeypatch.setitem(globals(), "TAX", tax)
        monkeypatch.setitem(globals(), "SUBSIDY", subsidy)
        closed_form = ((1 - tax) * (1 + subsidy) * 0.33 * 0.96) ** (1 / 0.67)
        assert rtm.steady_state(model)["K"] == pytest.approx(closed_form, rel=1e-6)
