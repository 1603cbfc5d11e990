"""A base for models whose agents differ in a shock of their own, and in one asset on a grid."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from common.errors import InputError
from rtm.blocks import integrate, lottery, mix
from rtm.interface.compiling import compiled
from rtm.interface.markov import MarkovChain
from rtm.interface.model import Model, Now


class Heterogeneous(Model):
    """A model that declares the axes of its distribution, from which its motion follows.

    A subclass gives `individual_shocks` and `grid`, and makes next period's asset its first
    policy. It then needs no `initial_distribution`, `forward` or `measure`. Its one statistic,
    K unless it names another, is the total of the asset. Its arrays have shape (individual
    states, grid). See docs/own-model.md.

    Attributes
    ----------
    asset_name : str
        What figures call the asset.
    plotted_policies : tuple of str
        The policies that figures show; by default, all.
    z_chain : MarkovChain
        The `individual_shocks`.
    z : ndarray, shape (individual states,)
        The value named z in that chain, or else its first.
    z_transition : ndarray, shape (individual states, individual states)

    Examples
    --------
    >>> from functools import cached_property
    >>> import rtm
    >>> class Savers(rtm.Heterogeneous):
    ...     policies = ("saving", "consumption")
    ...
    ...     @cached_property
    ...     def grid(self):
    ...         return rtm.blocks.power_grid(0, 150, 100, power=3)
    ...
    ...     def individual_shocks(self):
    ...         return rtm.blocks.rouwenhorst("z", rho=0.9, sigma=0.15, n=5)
    >>> sorted(Savers.__abstractmethods__)  # What is left to write.
    ['aggregate', 'backward', 'brackets', 'initial_value', 'shocks']
    """

    asset_name: ClassVar[str] = "assets"
    plotted_policies: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def individual_shocks(self) -> MarkovChain:
        """Return the chain of an agent's own shocks. Multiply chains to have several."""

    @cached_property
    @abstractmethod
    def grid(self) -> np.ndarray:
        """The levels of the asset, in increasing order."""

    @cached_property
    def z_chain(self) -> MarkovChain:
        chain = self.individual_shocks()
        if not (isinstance(chain, MarkovChain) and chain.values):
            raise InputError(
                f"{type(self).__name__}.individual_shocks must return a MarkovChain with a named "
                f"value, such as rtm.blocks.rouwenhorst gives, not {chain!r:.60}."
            )
        return chain

    @cached_property
    def z(self) -> np.ndarray:
        values = self.z_chain.values
        return values["z"] if "z" in values else next(iter(values.values()))

    @cached_property
    def z_transition(self) -> np.ndarray:
        return self.z_chain.transition

    def state_labels(self) -> tuple[str, ...]:
        """Name the individual states, for the legends of figures."""
        values = dict(self.z_chain.values)
        if "z" in values:
            values["z"] = self.z  # A model may have rescaled it.
        return tuple(
            ", ".join(f"{name} = {x[state]:.3g}" for name, x in values.items())
            for state in range(len(self.z_chain))
        )

    def initial_distribution(self) -> np.ndarray:
        grid = self.grid
        if not (
            isinstance(grid, np.ndarray)
            and grid.ndim == 1
            and len(grid) > 1
            and (np.diff(grid) > 0).all()
        ):
            raise InputError(
                f"{type(self).__name__}.grid must be a cached property that holds an array of two "
                "or more increasing numbers, such as rtm.blocks.power_grid gives."
            )
        return np.outer(self.z_chain.stationary, np.full(len(grid), 1 / len(grid)))

    @compiled
    def forward(self, now: Now, later: Any, distribution: np.ndarray, policy: np.ndarray) -> Any:
        next_asset = policy[0]
        return mix(self.z_transition.T, lottery(distribution, next_asset, self.grid))

    @compiled
    def measure(self, distribution: np.ndarray) -> tuple[float, ...]:
        return (integrate(distribution, self.grid),)


def chain_notes(model: Model) -> tuple[str, ...]:
    """Say how a model's chains differ from the processes that they stand for."""
    individual = model.z_chain.notes if isinstance(model, Heterogeneous) else ()
    return model.shocks().notes + individual
