"""Sequence-space Jacobians, for users."""

from common.errors import InputError
from common.parameters.declaring import check_count
from common.running.machine import within_memory
from rtm.engine.nodes import Layout
from rtm.engine.sequence.jacobians import FakeNews, Jacobians
from rtm.engine.steady import SteadyState, steady_state
from rtm.interface.model import Model
from rtm.solver.starts import check_steady


@within_memory()
def jacobians(model: Model, *, periods: int = 300, steady: SteadyState | None = None) -> Jacobians:
    """Return the derivatives of a model's aggregates in its shocks, statistics and prices.

    Parameters
    ----------
    model : Model
    periods : int
        The rows and columns of each Jacobian.
    steady : SteadyState, optional
        The model's steady state, if it is at hand.

    Raises
    ------
    InputError
        If the model has a kink at its steady state, or its aggregates jump.

    Examples
    --------
    >>> import rtm
    >>> found = rtm.jacobians(rtm.models.KhanThomas(), periods=100)
    >>> found["I", "p"].shape, found.general_equilibrium("I", "A").shape
    ((100, 100), (100, 100))
    """
    layout, periods = Layout(model), check_count("periods", periods, 2)
    if layout.jumps:
        raise InputError(
            f"{type(model).__name__} has no Jacobians: its difference_step of "
            f"{model.difference_step:g} says that discrete choices make the aggregates jump."
        )
    work = FakeNews(layout, check_steady(model, steady) or steady_state(model))
    found = Jacobians(work, periods)
    work.check_smooth(periods)
    return found
