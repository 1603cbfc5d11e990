"""A solve that fails says what diverged, or which test it failed."""

import numpy as np
import pytest

import rtm
from rtm.models import Hank, KrusellSmith

pytestmark = pytest.mark.filterwarnings("ignore:The path never visits")


class Spiral(rtm.RepresentativeModel):
    """A New Keynesian model whose lower bound binds so long that it has no equilibrium."""

    statistics, prices, policies = ("S",), ("Y", "Pi"), ("rule", "consumption", "inflation")

    def shocks(self):
        return rtm.blocks.rouwenhorst("d", rho=0.8, sigma=0.003, n=7)

    def steady_guess(self):
        return {"S": 1.005 / 0.995, "Y": 1.0, "Pi": 1.005}

    def initial_value(self, now):
        return np.array([1 / 1.005, 0.0])

    def backward(self, now, future):
        euler, phillips = 0.995 * now.d * rtm.blocks.expectation(future)
        x = now.Pi / 1.005
        rule = 1.005 / 0.995 * x**1.5 * now.Y**0.25
        C = 1 / (max(1.0, rule) * euler)
        push = 0.05 * (now.Y * C - 1) + phillips * C / now.Y
        return np.array([1 / (C * now.Pi), now.Y / C * x * (x - 1)]), (
            rule,
            C,
            1.005 * (1 + push / x),
        )

    def aggregate(self, now, distribution, policy):
        return policy[1] / (1 - 50 * (now.Pi / 1.005 - 1) ** 2), policy[2]


@pytest.mark.slow
def test_a_spiral_is_called_one():
    with pytest.raises(rtm.ConvergenceError, match=r"diverged.*no equilibrium"):
        rtm.solve(Spiral(), periods=60, burn_in=10)


def test_a_first_guess_that_spirals_is_no_fault_of_the_input():
    with pytest.raises(rtm.ConvergenceError, match=r"diverged.*indeterminate"):
        rtm.solve(Hank(n_z=3, n_assets=40, phi=0.5, sigma_d=0.001), periods=100)


def test_running_out_quotes_the_test_that_failed():
    options = {"periods": 200, "damping": 0.999, "max_iterations": 30, "tolerance": 1e-4}
    with pytest.raises(rtm.ConvergenceError, match=r"path of K still misses.*damping") as caught:
        rtm.solve(KrusellSmith(n_assets=30), **options)
    solution = caught.value.solution
    missed = abs(solution.implied["K"] - solution.guessed["K"]).max()
    assert caught.value.residual == pytest.approx(missed) and missed > 1e-4


def test_resuming_after_an_edit_finds_the_new_steady_state(tmp_path):
    def define(tax):
        class Growth(rtm.RepresentativeModel):
            policies = ("capital",)

            def shocks(self):
                return rtm.blocks.rouwenhorst("A", 0.8, 0.01, 3)

            def steady_guess(self):
                return {"K": 0.18}

            def initial_value(self, now):
                return 2.7

            def backward(self, now, future):
                y, c = now.A * now.K**0.33, 1 / (0.96 * rtm.blocks.expectation(future))
                return (1 - tax) * 0.33 * y / (now.K * c), (y - c,)

            def aggregate(self, now, distribution, policy):
                return ()

        return Growth()

    for tax in (0.0, 0.03):
        solution = rtm.solve(define(tax), periods=60, checkpoint=tmp_path, resume=True)
    right = (0.97 * 0.33 * 0.96) ** (1 / 0.67)
    assert (solution.steady["K"], solution.period(5).now.K_ss) == pytest.approx((right, right))
