"""A fixed cost on ``[0, top]``: uniform if `sd` is 0, and else normal around ``top / 2``.

`math.erf` takes no complex numbers, which `rtm.linearise` differentiates with. So where it is
needed, the imaginary part is carried by the derivative, in a term that is zero for real numbers.
"""

from math import erf, pi, sqrt

import numpy as np

from common.native.jit import inlined, kernel


@inlined
def adjust_if_worthwhile(benefit: float, top: float, sd: float) -> tuple[float, float]:
    """Return the share of agents who pay to get `benefit`, and the mean gain of all."""
    if benefit >= top:
        return 1.0, benefit - top / 2
    if not sd:
        return benefit / top, benefit * (benefit / top) / 2
    share = share_below(benefit, top, sd)
    return share, share * benefit - paid_below(benefit, top, sd)


@inlined
def mean_payment(share: float, top: float, sd: float) -> float:
    """Return what is paid for each agent, if those with the lowest `share` of the draws pay."""
    return paid_by(share, top, sd) if sd else share**2 * top / 2


@kernel
def _density(cost: float, top: float, sd: float) -> float:
    return np.exp(-(((cost - top / 2) / sd) ** 2) / 2) / (sd * sqrt(2 * pi) * _kept(top, sd))


@kernel
def _kept(top: float, sd: float) -> float:
    return erf(top / (sd * sqrt(8)))


@kernel
def share_below(cost: float, top: float, sd: float) -> float:
    """Return the probability of a draw below `cost`, which lies in ``[0, top]``."""
    share = 0.5 + erf((cost.real - top / 2) / (sd * sqrt(2))) / (2 * _kept(top, sd))
    return max(share, 0.0) + (cost - cost.real) * _density(cost.real, top, sd)


@kernel
def paid_below(cost: float, top: float, sd: float) -> float:
    """Return the integral of the draws below `cost`."""
    tilt = _density(cost, top, sd) - _density(0.0, top, sd)
    return top / 2 * share_below(cost, top, sd) - sd**2 * tilt


@kernel
def paid_by(share: float, top: float, sd: float) -> float:
    """Return the integral of the lowest `share` of the draws."""
    if not 0 < share.real < 1:
        return share * top / 2
    # From the point of inflection, Newton's method never overshoots.
    cost, miss = top / 2, share.real - 0.5
    while abs(miss) > 1e-13 * (1 + top / sd):
        cost += miss / _density(cost, top, sd)
        miss = share.real - share_below(cost, top, sd)
    return paid_below(cost, top, sd) + (miss + (share - share.real)) * cost
