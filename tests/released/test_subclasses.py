"""A user's subclass of a built-in model may add a policy, and inherit the other steps."""

import numpy as np
import pytest

import rtm


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The path never visits")
@pytest.mark.parametrize(
    "base", [rtm.models.BrockMirman(), rtm.models.KrusellSmith(n_assets=60)], ids=["agent", "many"]
)
def test_a_further_policy_changes_no_path(base):
    class Mine(type(base)):
        policies = (*base.policies, "twice_the_first")

        def backward(self, now, future):
            value, policies = base.backward(now, future)
            return value, (*policies, 2 * policies[0])

    mine = Mine(**base.model_dump())
    plain, longer = (rtm.solve(model, periods=150, matching="smooth") for model in (base, mine))
    np.testing.assert_allclose(longer.paths["K"], plain.paths["K"], rtol=1e-5)
    errors = (rtm.diagnose(solution).euler_mean_log10 for solution in (plain, longer))
    assert next(errors) == pytest.approx(next(errors), abs=0.1)
