"""Plain steps get lighter arguments and checks than NumPy's own, which must do all the same."""

import numpy as np
import pytest

import rtm
from rtm.engine.plain import _Result
from rtm.engine.returned import WrongSize


def test_the_record_of_a_period_is_a_numpy_record():
    seen = []

    class Curious(rtm.StatelessModel):
        prices = ("T",)  # NumPy's scalars have an attribute of this name.

        def shocks(self):
            return rtm.blocks.rouwenhorst("A", 0.5, 0.1, 2)

        @rtm.compiled
        def doubled(self, now):
            return 2 * now.A

        def aggregate(self, now, distribution, policy):
            seen.append((now.T, now["T"], now.copy().T, now.item()[1], now.dtype.names[1]))
            with pytest.raises((ValueError, RuntimeError), match="read-only"):
                now.A = 2.0
            assert np.isinf(now.A / 0)  # Python's own numbers would raise.
            return (self.doubled(now),)

    assert rtm.steady_state(Curious())["T"] == pytest.approx(2)
    assert seen[-1] == (*[pytest.approx(2)] * 4, "T")


def test_a_shape_that_goes_wrong_later_is_still_caught():
    put, out, table = _Result((2, 3), "it").put, np.empty(6), np.arange(6.0).reshape(2, 3)
    assert put(out, table) and put(out, np.asfortranarray(2 * table))
    assert out.tolist() == [0, 2, 4, 6, 8, 10]
    with np.errstate(invalid="ignore"):
        assert not put(out, np.where(table == 4, np.inf, table))
    for wrong in (table.T, table[0], 1.0):
        with pytest.raises(WrongSize):
            put(out, wrong)
