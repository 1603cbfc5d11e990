"""Expectations of next period's prices, which travel with the value.

A node's row of values ends with this period's outcome of each thing that the model `expects`. So
the solvers fit, match and differentiate those as they do any value. The backward step first
averages them over next period's branches, and writes the result into the record of the period.
"""

from typing import Any

import numpy as np

from common.native.jit import kernel
from common.native.linking import call, data_of


@kernel
def look_ahead(context: Any, arrays: Any) -> bool:
    """Take the model's own backward step, with the expectations formed before and noted after."""
    (backward, further_terms, sources), (x, values, odds, shocks, value_out, policy_out) = (
        data_of(context),
        arrays,
    )
    whole, count = len(value_out), len(sources)
    size, expected = whole - count, x[len(x) - count :]
    own = np.empty(len(odds) * size)
    expected[:] = 0.0
    for branch in range(len(odds)):
        given, kept = values[branch * whole :], own[branch * size :]
        for j in range(size):
            kept[j] = given[j]
        for k in range(count):
            expected[k] += odds[branch] * given[size + k]
    finite = call(backward, (x, own, odds, shocks, value_out[:size], policy_out))

    further, used = np.empty(np.count_nonzero(sources < 0)), 0
    if len(further):
        finite &= call(further_terms, (x, further))
    for k in range(count):
        if sources[k] >= 0:  # A column of the period's record.
            value_out[size + k] = x[sources[k]]
        else:
            value_out[size + k] = further[used]
            used += 1
    return finite
