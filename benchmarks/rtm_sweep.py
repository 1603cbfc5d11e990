"""Does every discrete-time model converge with default options, on other shocks and parameters?"""

import warnings
from typing import Any

import rtm
from benchmarks.tools import table

SEEDS = (100, 1, 2, 3, 4)
_HOUSEHOLDS = {
    "beta": (0.98, 0.995),
    "sigma": (2, 5),
    "delta": (0.015, 0.05),
    "productivity": ((0.98, 1.02),),
    "n_assets": (400,),
}
_FISCAL: dict[str, tuple[Any, ...]] = {
    "beta": (0.965,),
    "phi": (0.96, 0.99),
    "sigma_g": (0.02,),
    "irreversible": (False,),
}
_FIRMS = {"beta": (0.96,), "delta": (0.05, 0.1), "phi": (0.9, 0.99), "irreversible": (False,)}
#: The values tried for some parameters of each model, one change at a time.
NEARBY: dict[str, dict[str, tuple[Any, ...]]] = {
    "brock-mirman": {"beta": (0.98, 0.995), "alpha": (0.25, 0.4), "sigma_A": (0.03,)},
    "rbc-irreversible": {
        "beta": (0.98, 0.995),
        "sigma": (1, 5),
        "delta": (0.025, 0.15),
        "phi": (0.9, 0.99),
        "sigma_A": (0.026,),
    },
    "krusell-smith": _HOUSEHOLDS,
    "krusell-smith-lee": _HOUSEHOLDS,
    "khan-thomas": {
        "beta": (0.96, 0.995),
        "delta": (0.05, 0.1),
        "xi_bar": (0.002, 0.03),
        "sigma_A": (0.02,),
        "n_capital": (150,),
    },
    "corporate-cash": {
        "beta": (0.98, 0.991),
        "mu": (0.2, 0.8),
        "xi": (0.13, 0.17),
        "productivity": ((0.98, 1.02),),
        "n_cash": (240,),
    },
    "fiscal-households": _FISCAL | {"chi": (1.05,), "sigma_z": (0.03,)},
    "fiscal-representative": _FISCAL | {"chi": (0.5, 2), "ghh": (True,)},
    "irreversible-firms": _FIRMS | {"n_capital": (300,)},
    "irreversible-firms-representative": _FIRMS,
}


def measure() -> str:
    """Count iterations, and list every failure and warning."""
    rows, notes = [], []
    for name, nearby in NEARBY.items():
        model = rtm.models.MODELS[name]
        seeds = [attempt(name, notes, model(), f"seed {seed}", seed) for seed in SEEDS]
        others = {
            key: [attempt(name, notes, model(**{key: x}), f"{key} = {x}") for x in values]
            for key, values in nearby.items()
        }
        counts = [*seeds, *(count for group in others.values() for count in group)]
        listed = "; ".join(
            f"{key} " + ", ".join(f"{x} ({n})" for x, n in zip(nearby[key], group, strict=True))
            for key, group in others.items()
        )
        failures = f"{counts.count('failed')} of {len(counts)}"
        rows.append([f"`{name}`", ", ".join(seeds), listed, failures])
    columns = ["model", "iterations on five seeds", "nearby calibrations (iterations)", "failures"]
    return table(columns, rows) + "\n\n" + ("\n".join(notes) or "No solve failed or warned.")


def attempt(name: str, notes: list[str], model: rtm.Model, case: str, seed: int = SEEDS[0]) -> str:
    """Return the iterations of one solve, and add what went wrong to `notes`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rtm.AccuracyWarning)
        try:
            outcome = str(rtm.solve(model, seed=seed, progress=False).iterations)
        except rtm.EconomyError as error:
            outcome = "failed"
            notes.append(f"- `{name}`, {case}, failed: {error}")
    notes += [f"- `{name}`, {case}, warned: {warning.message}" for warning in caught]
    return outcome
