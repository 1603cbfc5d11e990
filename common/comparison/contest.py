"""What a kind of model provides so that methods can be compared on it, and one method's turn."""

import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from common.errors import ConvergenceError, EconomyError, InfeasibleError, InputError

OK, INFEASIBLE, UNCONVERGED = "ok", "infeasible", "not converged"
FAILED, UNSOLVED, INAPPLICABLE = "failed", "benchmark failed", "not applicable"

#: The x and y of a method's errors, for a figure.
Curve = tuple[Sequence[float], Sequence[float]]


class NotApplicable(InputError):
    """A method cannot work on this kind of model. The message says why."""


@dataclass(frozen=True)
class Attempt:
    """A method's result, such as a policy or a path, and what the method says of itself.

    `earlier_seconds` is the time of any work that it relies on but did not repeat.
    """

    result: Any
    claim: Mapping[str, float] = field(default_factory=dict)
    unknowns: int | None = None
    earlier_seconds: float = 0.0


@dataclass(frozen=True)
class Terms:
    """How a comparison is presented.

    Attributes
    ----------
    title : str
    benchmark : str or None
        A sentence on what errors are measured against; None if nothing exact is known.
    headline : sequence of str
        The scores that short tables show.
    plotted : sequence of str
        The errors that figures show, on logarithmic axes.
    axes : (str, str)
        The labels of a curve's x and y.
    """

    title: str
    benchmark: str | None
    headline: Sequence[str]
    plotted: Sequence[str]
    axes: tuple[str, str]

    @property
    def caption(self) -> str:
        """The sentence that must go with any table."""
        return self.benchmark or "No benchmark is exact: the methods are compared with each other."


class Contest(Protocol):
    """One model, ready to run and judge methods, which it meets one at a time and in order."""

    @property
    def terms(self) -> Terms: ...

    def run(self, method: Any) -> Attempt:
        """Run a method. This alone is timed."""

    def judge(self, result: Any) -> tuple[Mapping[str, float], Curve | None]:
        """Return the scores of an attempt's result, and its curve of errors if it has one."""


@dataclass(frozen=True)
class Row:
    """How one method fared. `message` holds the cause of a failure, and any warnings."""

    method: str
    status: str = OK
    message: str = ""
    scores: Mapping[str, float] = field(default_factory=dict)
    claim: Mapping[str, float] = field(default_factory=dict)
    seconds: float | None = None
    unknowns: int | None = None
    curve: Curve | None = None

    def results(self) -> dict[str, Any]:
        """Return all but the label and the curve, with the scores at the top level."""
        cost = {"seconds": self.seconds, "unknowns": self.unknowns}
        words = {"claim": dict(self.claim), "message": self.message}
        return {"status": self.status, **self.scores, **cost, **words}


def play(contest: Contest, label: str, method: Any) -> Row:
    """Run and judge a method. Whatever goes wrong ends up in its row."""
    facts: dict[str, Any] = {}
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        began = time.perf_counter()
        try:
            attempt = contest.run(method)
            facts["seconds"] = time.perf_counter() - began + attempt.earlier_seconds
            facts["claim"] = {str(name): float(x) for name, x in attempt.claim.items()}
            facts["unknowns"] = None if attempt.unknowns is None else int(attempt.unknowns)
            scores, curve = contest.judge(attempt.result)
            facts["scores"] = {name: float(x) for name, x in scores.items()}
            facts["curve"] = curve and tuple([float(x) for x in axis] for axis in curve)
        except Exception as error:
            facts.setdefault("seconds", time.perf_counter() - began)
            kinds = {
                InfeasibleError: INFEASIBLE,
                ConvergenceError: UNCONVERGED,
                NotApplicable: INAPPLICABLE,
            }
            facts["status"] = next((s for k, s in kinds.items() if isinstance(error, k)), FAILED)
            messages.append(describe(error))
    messages += dict.fromkeys(f"Warning: {warning.message}" for warning in caught)
    return Row(label, message=" ".join(" ".join(messages).split()), **facts)


def describe(error: Exception) -> str:
    """Say what went wrong; for an error that is not the library's own, also where."""
    if isinstance(error, EconomyError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {frame.name}, line {frame.lineno})"


def label_methods(methods: Any, built_in: Callable[[str], Any]) -> dict[str, Any]:
    """Label names and functions, given singly, in a list or by label; look up the names."""
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if isinstance(methods, Mapping):
        pairs = [(str(label), method) for label, method in methods.items()]
    elif isinstance(methods, Sequence):
        pairs = [(_label(method), method) for method in methods]
    else:
        raise InputError(f"methods must be a list or a dict, not {methods!r:.80}.")
    if not pairs:
        raise InputError("There are no methods to compare.")
    labelled = {}
    for label, method in pairs:
        if label in labelled:
            raise InputError(
                f"Two methods are called {label!r}. Leave one out, or label them in a dict."
            )
        if not (isinstance(method, str) or callable(method)):
            raise InputError(f"A method is a name or a function, not {method!r:.80}.")
        labelled[label] = built_in(method) if isinstance(method, str) else method
    return labelled


def _label(method: Any) -> str:
    method = getattr(method, "func", method)  # A partial has no name of its own.
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)
