"""Does every built-in model solve with default options, on calibrations drawn at random?

``python -m benchmarks.calibrations NAME...`` runs some models, and prints each calibration's fate.
"""

import re
import statistics
import sys
import time
import warnings
from typing import NamedTuple

from benchmarks import granular_calibrations, rtm_calibrations
from benchmarks.drawing import Draw, Family
from benchmarks.tools import table
from common.errors import AccuracyWarning, EconomyError

DRAWS = 40
FAMILIES: dict[str, Family] = granular_calibrations.FAMILIES | rtm_calibrations.FAMILIES


class Outcome(NamedTuple):
    """The fate of one calibration. `failure` is empty if it solved."""

    iterations: int | None
    failure: str
    warnings: list[str]
    seconds: float


def attempt(name: str, seed: int) -> Outcome:
    """Draw and solve one calibration. Any error but the library's own ends the benchmark."""
    family, began, iterations, failure = FAMILIES[name], time.process_time(), None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            result = family.solve(family.draw(Draw(name, seed)))
            iterations = getattr(result, "iterations", None)
        except EconomyError as error:
            failure = str(error)
    said = [str(warning.message) for warning in caught]
    return Outcome(iterations, failure, said, time.process_time() - began)


def report(outcomes: dict[str, list[Outcome]]) -> str:
    """Count the calibrations that solve, and give the cause of each failure."""
    rows, failures = [], []
    for name, found in outcomes.items():
        solved = [outcome for outcome in found if not outcome.failure]
        counts = [outcome.iterations for outcome in solved if outcome.iterations]
        iterations = f"{statistics.median(counts):.0f}, {max(counts)}" if counts else ""
        warned = sum(bool(outcome.warnings) for outcome in solved)
        rows.append([f"`{name}`", f"{len(solved)} of {len(found)}", warned, iterations])
        failed = [(seed, x.failure) for seed, x in enumerate(found) if x.failure]
        failures += [f"- `{name}`, seed {seed}: {_cause(message)}." for seed, message in failed]
    columns = ["model", "solved", "of those, with a warning", "iterations: median, most"]
    return "\n\n".join([table(columns, rows), "\n".join(failures)]).strip()


def _cause(message: str) -> str:
    """Reduce an error to its first sentence, without the figures in brackets."""
    return re.split(r"\.(?: |$)", re.sub(r" \(.*?\)", "", message))[0]


def measure() -> str:
    """Solve every model on each of its calibrations."""
    return report({name: [attempt(name, seed) for seed in range(DRAWS)] for name in FAMILIES})


if __name__ == "__main__":
    for name in sys.argv[1:]:
        for seed in range(DRAWS):
            print(name, seed, attempt(name, seed), flush=True)
