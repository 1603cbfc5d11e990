"""The two-type cycle, the permanent echo, the comparison models and Fisher's test."""

from typing import cast

import numpy as np

import rtm
from benchmarks.tools import table
from rtm.models import KhanThomas, StagedInvestment, StagedTwoTypes

SHARES = (0.2764, 0.2613, 0.2412, 0.2211)


def measure() -> str:
    """Report the results beside the paper's."""
    return "\n\n".join([*_two_types(), *_comparisons()])


def _phases(cycle: rtm.Cycle, name: str) -> list[str]:
    path = cycle.table[name]
    return [f"{x:.2f}" for x in 100 * (path / path.mean() - 1)]


def _cycle(steady: rtm.SteadyState) -> rtm.Cycle:
    model = cast(StagedTwoTypes, steady.model)
    return rtm.cycle(model, model.with_stages(steady.distribution, SHARES), 4, steady=steady)


def _two_types() -> list[str]:
    model = StagedTwoTypes()
    steady = rtm.steady_state(model)
    cycle, mass = _cycle(steady), float(model.masses[0])
    phases: list[list[object]] = [["I in the paper, read from its figure", -4.6, -1.5, 1.7, 4.4]]
    phases += [[f"`{name}`", *_phases(cycle, name)] for name in ("I", "I_large", "Y", "C")]
    for n_z in (11, 15, 31):
        finer = _cycle(rtm.steady_state(StagedTwoTypes(n_z=n_z, large_mass=mass)))
        phases.append([f"`I` with `n_z={n_z}`", *_phases(finer, "I")])
    fall, free = {"A": 1 - 0.18 * 0.8145 ** np.arange(60)}, {"free": np.ones(20)}
    cases = {"A falls; free for 20 years": fall | free, "A falls": fall, "free for 20 years": free}
    echoes: list[list[object]] = [["paper", "about -23", "a ripple", "", ""]]
    for label, shocks in cases.items():
        echo = rtm.permanent_echo(model, shocks, 4, steady=steady)
        impact = 100 * (echo.transition.paths["I"][0] / steady["I"] - 1)
        ripple = 100 * np.ptp(echo.cycle.aggregates["I"]) / steady["I"]
        found = [f"{impact:.1f}", f"{ripple:.3f}", echo.cycle.period, f"{100 * echo.distance:.2f}"]
        echoes.append([label, *found])
    columns = ["I on impact, %", "range of I for ever, %", "period", "K from the cycle at 60, %"]
    return [
        table(["the cycle: % from the mean, in phase", *"0123"], phases),
        table(["the permanent echo", *columns], echoes),
    ]


def _comparisons() -> list[str]:
    cases = [
        ("frictionless", KhanThomas(xi_bar=0), "over 200% in PE; GE cuts it more than tenfold"),
        ("Khan-Thomas", KhanThomas(), "like the others in GE"),
        ("Gourio-Kashyap", KhanThomas(xi_sd=0.001), "about 100% in PE; GE cuts it about sixfold"),
    ]
    rows = []
    for label, model, paper in cases:
        steady = rtm.steady_state(model)
        shocks = {"A": np.exp(-model.sigma_A * model.rho_A ** np.arange(50))}
        partial, general = (
            rtm.transition(model, shocks, periods=50, fixed_prices=fixed, steady=steady).paths["I"]
            / steady["I"]
            - 1
            for fixed in (True, False)
        )
        years = ", ".join(f"{100 * x:.1f}" for x in general[:6])
        ratio = partial[0] / general[0]
        rows.append([label, f"{100 * partial[0]:.0f}", years, f"{ratio:.1f}", paper])
    shocks = {"A": np.exp(-0.027 * 0.8145 ** np.arange(50))}
    path = rtm.transition(StagedInvestment(), shocks, periods=50)
    levels = np.append(path.steady["I"], path.paths["I"][:25])
    test = rtm.fisher_test(levels[1:] / levels[:-1] - 1)
    return [
        table(
            ["comparison model", "PE impact, %", "GE years 1 to 6, %", "PE / GE", "paper's fall"],
            rows,
        ),
        "Fisher's test on the staged model's investment growth in years 1 to 25 of the GE path: "
        f"period {test.period:.2f},\ng = {test.g:.3f}, p = {test.p_value:.2f}. The paper reports "
        "a significant period of 4.17, and no window.",
    ]
