"""Linearise a model and solve it."""

import time
import warnings
from typing import Literal, overload

from common.errors import AccuracyWarning, InputError, callers_level
from common.parameters.declaring import check_count, unknown_name
from common.parameters.editing import up_to_date
from common.running.machine import within_memory
from rtm.engine.nodes import Layout
from rtm.engine.steady import SteadyState, steady_state
from rtm.interface.equations import Equations
from rtm.interface.model import Model
from rtm.linear import bounds, qz
from rtm.linear.expansion import expand
from rtm.linear.model_solution import LinearModelSolution
from rtm.linear.sequence_space import MOST_DENSE, SequenceSpace, dense_form
from rtm.linear.shocks import shock_law, warn_if_off_centre
from rtm.linear.solution import DeterminacyError, LinearSolution
from rtm.linear.stacking import check_linear
from rtm.linear.state_space import StateSpace
from rtm.solver.starts import check_steady

Method = Literal["sequence", "qz"]
FEW = 40  # A model with no more numbers in its value and distribution is solved by QZ.


@overload
def linearise(
    model: Model,
    *,
    strict: bool = True,
    periods: int | None = None,
    steady: SteadyState | None = None,
    method: Method | None = None,
) -> LinearModelSolution: ...
@overload
def linearise(model: Equations, *, strict: bool = True) -> LinearSolution: ...
@within_memory()
def linearise(
    model: Equations | Model,
    *,
    strict: bool = True,
    periods: int | None = None,
    steady: SteadyState | None = None,
    method: Method | None = None,
) -> LinearSolution:
    """Solve a model to first order around its steady state.

    Parameters
    ----------
    model : Equations or Model
    strict : bool
        If false, a model without a unique stable solution is returned with its ``verdict``.
    periods : int, optional
        The horizon of a `Model`'s Jacobians: how far its agents look ahead. By default it grows
        from 300 until the responses are accurate. They can be had for any number of periods.
    steady : SteadyState, optional
        A `Model`'s steady state, if it is at hand.
    method : {"sequence", "qz"}, optional
        Sequence-space Jacobians, or the QZ decomposition of the whole system. By default the
        first serves heterogeneous agents, and the second a representative one and `Equations`.

    Raises
    ------
    DeterminacyError
        Unless there is exactly one stable solution.
    InputError
        If the model has no meaningful linear approximation.

    Examples
    --------
    >>> import rtm
    >>> solution = rtm.linearise(rtm.models.KhanThomas())
    >>> solution.impulse_response("A", horizon=20, relative=True).shape
    (20, 10)
    """
    began, model = time.perf_counter(), up_to_date(model)
    if not isinstance(model, Equations | Model):
        raise InputError(f"linearise needs a model or a system of equations, not {model!r}.")
    if method not in (None, "sequence", "qz"):
        raise unknown_name("method", str(method), ("sequence", "qz"))
    if periods is not None and method == "qz":
        raise InputError("periods is the horizon of method='sequence'; QZ has no horizon.")
    form: StateSpace | SequenceSpace
    nonlinear: bounds.Nonlinear | None
    if isinstance(model, Equations):
        if (periods, steady) != (None, None) or method == "sequence":
            raise InputError("Equations are solved by QZ, and take neither periods nor steady.")
        expansion, shocks = expand(model), model.shocks
        form, nonlinear = StateSpace(expansion), bounds.OfEquations(model, expansion)
    else:
        form, shocks, nonlinear = _solve_model(model, periods, steady, method)
    solution = (LinearModelSolution if isinstance(model, Model) else LinearSolution)(
        model=model,
        verdict=form.verdict,
        steady=form.steady,
        shocks=shocks,
        excess_roots=form.excess,
        derivatives=form.derivatives,
        method="qz" if isinstance(form, StateSpace) else "sequence",
        seconds=time.perf_counter() - began,
        _form=form,
        _nonlinear=nonlinear,
    )
    if strict and form.verdict != qz.UNIQUE:
        raise DeterminacyError(solution)
    return solution


def _solve_model(
    model: Model, periods: int | None, steady: SteadyState | None, method: Method | None
) -> tuple[StateSpace | SequenceSpace, tuple[str, ...], bounds.Nonlinear | None]:
    layout = Layout(model)
    check_linear(layout)
    if periods is not None:
        periods, method = check_count("periods", periods, 2), "sequence"
    warn_if_off_centre(layout.chain)
    law, steady = shock_law(layout.chain), check_steady(model, steady) or steady_state(model)
    for constraint in (slack := model.slack_constraints(steady.aggregates)):
        warnings.warn(
            f"The linear solution ignores {constraint}, which is slack in the steady state but may "
            "bind after a shock. rtm.solve respects it.",
            AccuracyWarning,
            stacklevel=callers_level(),
        )
    nonlinear = None if slack else bounds.OfSteps(layout, steady)
    few = steady.value.size + steady.distribution.size <= FEW
    if method == "sequence" or (method is None and not few):
        form = SequenceSpace(layout, steady, law, periods, patient=method is not None)
        if method or not form.doubt or form.size > MOST_DENSE:
            form.warn()
            return form, law.innovations, nonlinear
    return dense_form(layout, steady, law), law.innovations, nonlinear
