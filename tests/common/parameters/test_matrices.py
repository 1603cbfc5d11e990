import re

import numpy as np
import pytest

from common.errors import InputError
from common.parameters.matrices import check_rates


@pytest.mark.parametrize("scale", [0, 1e-12, 1, 1e12 / 7])
def test_rounding_is_allowed_at_any_scale(scale):
    rates = scale * np.array([[-0.3, 0.1, 0.2], [0, 0, 0], [0.7, 0.1, -0.8]])
    assert np.array_equal(check_rates("rates", rates.tolist()), rates)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, 0]], "shape (1, 2)"),
        ([[0, 0], [0]], "square matrix of numbers"),
        ([[0, np.nan], [0, 0]], "rates[0][1] must be finite"),
        ([[0, 0], [-1, 1]], "rates[1][0] must be at least 0"),
        ([[-1, 1], [0.5, -0.4]], "row 1 sums to 0.1"),
        ([[-1e-14, 2e-14], [1, -1]], "row 0 sums to 1e-14"),
    ],
)
def test_faults_are_located(matrix, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check_rates("rates", matrix)
