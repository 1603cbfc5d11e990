import os
import signal

import pytest

import granular
from granular import CapitalEconomy


class Signalled(CapitalEconomy):
    """Receives SIGTERM when `countdown` best responses have been computed."""

    def choose(self, conditions, gains):
        countdown[0] -= 1
        if countdown[0] == 0:
            os.kill(os.getpid(), signal.SIGTERM)
        return super().choose(conditions, gains)


countdown = [0]


def test_sigterm_saves_and_resume_finishes(tmp_path):
    economy, handler, countdown[0] = Signalled(n_groups=4), signal.getsignal(signal.SIGTERM), 4
    with pytest.raises(SystemExit, match="iteration 3") as stop:
        granular.solve(economy, checkpoint=tmp_path)
    assert (stop.value.code, signal.getsignal(signal.SIGTERM)) == (143, handler)
    with pytest.warns(granular.AccuracyWarning, match="Not converged"):
        partial = granular.load(tmp_path, economy=economy)
    assert not partial.converged
    resumed, direct = (
        granular.solve(economy, checkpoint=tmp_path, resume=True),
        granular.solve(economy),
    )
    assert resumed.history[:3] == partial.history
    assert resumed.iterations == direct.iterations
    assert abs(resumed.values - direct.values).max() < 1e-10
    assert granular.load(tmp_path, economy=economy).converged


@pytest.mark.parametrize(
    ("economy", "limit", "message"),
    [
        (CapitalEconomy(n_groups=3, labor=2), 1, "labor = 1.0, not 2.0"),
        (Signalled(n_groups=3), 1, "not user:Signalled"),
        (CapitalEconomy(n_groups=3), None, "restriction"),
        (CapitalEconomy(n_groups=3), 0, "other states"),
    ],
)
def test_resume_refuses_another_problem(tmp_path, economy, limit, message):
    def at_most(n):
        return (
            None if n is None else granular.Restriction(keep=lambda h: h.total("unemployed") <= n)
        )

    granular.solve(CapitalEconomy(n_groups=3), restriction=at_most(1), checkpoint=tmp_path)
    before = (tmp_path / "manifest.json").read_bytes()
    with pytest.raises(granular.StorageError, match=message):
        granular.solve(economy, restriction=at_most(limit), checkpoint=tmp_path, resume=True)
    assert (tmp_path / "manifest.json").read_bytes() == before
