"""Time and error of the generalized transition function."""

import rtm
from benchmarks.tools import best_of, table


def measure(paths: int = 1000) -> str:
    """Time it on Krusell-Smith, and compare a simulation on new shocks with a fresh solve."""
    model = rtm.models.KrusellSmith()
    solution, fresh = rtm.solve(model), rtm.solve(model, seed=1)
    seconds = best_of(4, lambda: rtm.transition_function(solution, paths=paths))
    response = best_of(3, lambda: rtm.impulse_response(solution, 0, paths=paths))
    row = [f"{paths:,}", f"{seconds:.2f}", f"{response:.2f}"]
    for other in (solution, fresh):
        errors = rtm.simulate(solution, other.states)["K"] / other.paths["K"] - 1
        row.append(f"{errors[other.kept].abs().max():.0e}")
    columns = ["paths of 40 periods", "transition function, s", "impulse response, s"]
    return table([*columns, "error in K, solved shocks", "error in K, new shocks"], [row])
