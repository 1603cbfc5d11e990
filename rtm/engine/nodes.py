"""The arrays that the solvers work on: a *node* for each period, or hypothetical period."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from common.errors import InputError
from common.parameters.editing import up_to_date
from rtm.engine import mistakes
from rtm.engine.adapters import LinkedModel
from rtm.engine.returned import Forms, WrongSize
from rtm.interface.equations import Equations
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Model, Now, StatelessModel


class Columns(NamedTuple):
    """Where each group of numbers starts in a node's row. The shocks come first."""

    statistics: int
    prices: int
    next_statistics: int
    end: int  # The steady state and the expectations follow, for the model's own use.


class _Rows(NamedTuple):
    x: np.ndarray  # The record of the period, `Layout.fields`, as a row.
    shocks: np.ndarray  # The node's own.
    later: np.ndarray  # The shocks that follow.
    parent: np.ndarray  # The node whose choices give this one its distribution, or -1.
    child: np.ndarray  # The node that follows on the path, or -1.
    value_row: np.ndarray  # The value, then the outcome of each thing that the model expects.
    policy_row: np.ndarray
    distribution_row: np.ndarray
    implied: np.ndarray  # What the distribution and choices imply: as the middle of `x`.
    report: np.ndarray  # The implied prices, then the outputs.
    at: Columns


class Nodes(_Rows):
    """Every array has an entry a node.

    Compiled loops see only the flat rows, whose types are the same for all models. The attributes
    below are the same memory, in the model's own shapes.
    """

    now: np.ndarray
    value: np.ndarray
    policy: np.ndarray
    distribution: np.ndarray


@dataclass(frozen=True)
class Layout:
    """The names and shapes of a model's variables, and the way to run its steps."""

    model: Model

    def __post_init__(self) -> None:
        model = vars(self)["model"] = up_to_date(self.model)
        if isinstance(model, Equations):
            raise InputError(f"{type(model).__name__} is a system of equations: use rtm.linearise.")
        if not isinstance(model, Model):
            raise InputError(f"A model such as rtm.models.KrusellSmith() is needed, not {model!r}.")
        if not (getattr(model, "policies", None) or isinstance(model, StatelessModel)):
            raise InputError(f"{type(model).__name__} must name its policies and statistics.")
        if isinstance(model.expects, str):
            raise InputError(f"expects must be a tuple of names, such as ({model.expects!r},).")
        names = [*self.fields, *model.outputs, "period", "state"]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"{type(model).__name__} uses the name {repeated.pop()!r} twice.")

    @cached_property
    def chain(self) -> MarkovChain:
        """The aggregate shocks."""
        return self.model.shocks()

    @cached_property
    def guessed(self) -> tuple[str, ...]:
        """The statistics, then the prices."""
        return (*self.model.statistics, *self.model.prices)

    @cached_property
    def fields(self) -> list[str]:
        """The columns of `Nodes.x`."""
        following = [f"{name}_next" for name in self.model.statistics]
        steady = [f"{name}_ss" for name in self.guessed]
        expected = [f"E_{name}" for name in self.model.expects]
        return [*self.chain.values, *self.guessed, *following, *steady, *expected]

    @cached_property
    def at(self) -> Columns:
        """Where the statistics, prices and next statistics start in a row, and where they end."""
        first, n = len(self.chain.values), len(self.model.statistics)
        return Columns(first, first + n, first + len(self.guessed), first + len(self.guessed) + n)

    @cached_property
    def shock_values(self) -> np.ndarray:
        """The shocks in each aggregate state, a row each."""
        return np.column_stack(list(self.chain.values.values()))

    @cached_property
    def steady_shocks(self) -> np.ndarray:
        """The shocks in the steady state."""
        return np.array(list(self.chain.steady.values()))

    @property
    def jumps(self) -> bool:
        """Whether discrete choices make the aggregates jump, as a long difference step says."""
        return self.model.difference_step > 1e-5

    def row(self, shocks: np.ndarray, steady: Mapping[str, float]) -> np.ndarray:
        """Return rows of `Nodes.x` with these shocks, and all else at a steady state."""
        guessed = [steady[name] for name in self.guessed]
        rest = [*guessed, *guessed[: len(self.model.statistics)], *guessed]
        if count := len(self.model.expects):
            # Twice, with different expectations, to see that the terms do not read those.
            rows = np.array([[*self.steady_shocks, *rest, *[x] * count] for x in (0.7, 1.3)])
            with np.errstate(all="ignore"):
                terms, again = map(self.terms, self.records(rows))
            if not np.array_equal(terms, again, equal_nan=True):
                raise mistakes.recursive_terms(self.model)
            rest += terms
        return np.concatenate([shocks, np.broadcast_to(rest, (*shocks.shape[:-1], len(rest)))], -1)

    def terms(self, now: Now, twin: Any = None) -> list[Any]:
        """Return the outcome in period `now` of each thing that the model, or its twin, expects."""
        model = self.model if twin is None else twin
        defined = [name for name in self.model.expects if name not in self.fields]
        found = np.ravel(model.expected_terms(now)) if defined else ()
        if len(found) != len(defined):
            raise mistakes.undefined_terms(self.model, defined, len(found))
        further = dict(zip(defined, found, strict=True))
        return [further[name] if name in further else now[name] for name in self.model.expects]

    def value_rows(self, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return `Nodes.value_row` for some periods, given their values and rows of `Nodes.x`."""
        rows = np.reshape(values, (len(values), -1))
        if not self.model.expects:
            return rows
        return np.hstack(
            [rows, [self.terms(now) for now in self.records(np.array(x[: len(rows)]))]]
        )

    def steady_row(self, steady: Any) -> np.ndarray:
        """Return the `Nodes.value_row` of a steady state."""
        x = self.row(self.steady_shocks[None], steady.aggregates)
        return self.value_rows(np.array([steady.value], float), x)[0]

    def resting(self, steady: Mapping[str, float]) -> Now:
        """Return the record of a period in the steady state."""
        return self.records(self.row(self.steady_shocks[None], steady))[0]

    def records(self, rows: np.ndarray) -> np.recarray:
        """View rows of `Nodes.x`, or of shocks alone, as records."""
        kind = np.dtype([(name, float) for name in self.fields[: rows.shape[1]]])
        return np.ascontiguousarray(rows, float).reshape(-1).view(kind).view(np.recarray)

    def nodes(
        self, x: np.ndarray, value: Any, distribution: np.ndarray, parent: np.ndarray, n_path: int
    ) -> Nodes:
        """Allocate nodes that all start from one value and distribution.

        The first `n_path` follow each other. Any others hang off their `parent`.
        """
        model, n, at = self.model, len(x), self.at
        x, child = np.array(x, float, order="C"), np.full(n, -1)
        child[: max(n_path - 1, 0)] = np.arange(1, n_path)
        shocks = x[:, : at.statistics].copy()
        distributions = np.repeat(np.array([distribution], float, order="C"), n, 0)
        value, count = np.asarray(value, float), len(model.expects)
        values = np.empty((n, value.size + count))
        values[:, : value.size], values[:, value.size :] = value.ravel(), x[:, x.shape[1] - count :]
        policies = np.zeros((n, len(model.policies), *model.policy_shape()))
        nodes = Nodes(
            x=x,
            shocks=shocks,
            later=shocks[np.where(child >= 0, child, np.arange(n))],
            parent=np.array(parent, np.int64),
            child=child,
            value_row=values,
            policy_row=policies.reshape(n, policies[0].size),
            distribution_row=distributions.reshape(n, distributions[0].size),
            implied=np.zeros((n, at.end - at.statistics)),
            report=np.zeros((n, len(model.prices) + len(model.outputs))),
            at=at,
        )
        nodes.now, nodes.value = self.records(x), values[:, : value.size].reshape(n, *value.shape)
        nodes.policy, nodes.distribution = policies, distributions
        return nodes

    def columns(self, nodes: Nodes, periods: int) -> dict[str, np.ndarray]:
        """Return the paths by name: statistics as measured, prices as agents acted on them."""
        model, at = self.model, self.at
        blocks = (
            nodes.x[:, : at.statistics],
            nodes.implied[:, : at.prices - at.statistics],
            nodes.x[:, at.prices : at.next_statistics],
            nodes.report[:, len(model.prices) :],
        )
        names = (*self.chain.values, *self.guessed, *model.outputs)
        return dict(zip(names, np.hstack(blocks)[:periods].T, strict=True))

    def not_finite(self, nodes: Nodes, i: int, where: str) -> InputError:
        """Return the error for a node at which a step gave NaN."""
        chose = np.isfinite(np.append(nodes.value_row[i], nodes.policy_row[i])).all()
        step = "forward, measure or aggregate" if chose else "backward"
        if not np.isfinite(nodes.value_row[i, nodes.value[i].size :]).all():
            step = "expected_terms"
        at = ", ".join(f"{name} = {nodes.now[i][name]:.6g}" for name in self.guessed)
        return InputError(f"{step} returned NaN or infinity {where}, at {at}.")

    def run(self, loop: Any, nodes: Nodes, *args: Any) -> Any:
        """Run one of the solver's loops, ``loop(steps, nodes, *args)``, on the model."""
        if (linked := vars(self).get("_linked")) is None:
            given = nodes.now, self.records(nodes.shocks), np.ones(1), nodes.value, nodes.policy
            forms = Forms(*(array[:1].copy() for array in (*given, nodes.distribution)))
            for form in forms:
                form.flags.writeable = False
            linked = vars(self)["_linked"] = LinkedModel(self.model, forms)
        try:
            with np.errstate(all="ignore"):  # The loops look for NaN, and say where it is.
                return loop(linked.steps, nodes, *args)
        except WrongSize as error:
            raise mistakes.wrong_size(self.model, error) from None
        except (AttributeError, ValueError) as error:
            mistakes.annotate(error, self.fields)
            raise

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_linked"}
