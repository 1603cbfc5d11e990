"""The McKay-Reis model's steady state and linear solution, warm."""

import rtm
from benchmarks.tools import best_of, table


def measure() -> str:
    """Time a coarse grid and the default one."""
    rtm.linearise(rtm.models.McKayReis(nu=0))  # Loads the libraries.
    columns = ["knots, bins", "variables", "steady state, s", "with the solution, s"]
    return table([*columns, "moments, s"], [_row(50, 100), _row(100, 250)])


def _row(n_knots: int, n_bins: int) -> list[str]:
    # A model remembers its steady state, so each timing has a new one.
    model = rtm.models.McKayReis(n_knots=n_knots, n_bins=n_bins)
    steady = best_of(2, lambda: rtm.steady_state(model.replace()))
    solution = min((rtm.linearise(model.replace()) for _ in range(2)), key=lambda x: x.seconds)
    return [
        f"{n_knots}, {n_bins}",
        f"{len(solution.impact):,}",
        f"{steady:.2f}",
        f"{solution.seconds:.2f}",
        f"{best_of(1, solution.moments):.2f}",
    ]
