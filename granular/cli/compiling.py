"""Shorten the wait for the compiler: a second process compiles the kernels that come last.

It leaves them in the cache on disk, where the solve finds them. Should it fail or be late, the
solve compiles them itself.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numba.core import event

from common.native.lanes import BLOCK
from common.running.machine import available_cores
from granular.generator.chain import reversed_edges
from granular.generator.edges import END, chain_edges
from granular.generator.krylov import Bicgstab
from granular.generator.operator import Operator
from granular.generator.reaching import anchor_of


class _Helper(event.Listener):
    """Starts the second process when this one first has to compile."""

    def __init__(self, n_states: int) -> None:
        self.command = [sys.executable, "-P", "-m", __name__, str(n_states)]
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        with suppress(OSError):
            silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            self.process = self.process or subprocess.Popen(self.command, **silent)

    def on_end(self, _: Any) -> None:
        """Nothing follows a compilation."""


@contextmanager
def compiling_ahead(n_states: int, *, wanted: bool) -> Iterator[None]:
    """Within the block, let a spare core share any compiling for so many aggregate states."""
    if not wanted or available_cores() < 2:
        yield
        return
    helper = _Helper(n_states)
    try:
        with event.install_listener("numba:compile", helper):
            yield
    finally:
        if helper.process:
            helper.process.terminate()
            helper.process.wait()


def rehearse(n_states: int) -> None:
    """Run the kernels of the linear solves on one histogram without any moves."""
    no_edges = np.zeros(END + 1, int), np.empty(0, int), np.empty((0, n_states))
    chain = chain_edges(*no_edges)
    for edges in (chain._replace(landing=np.zeros((1, BLOCK), np.uint8)), chain):
        A = Operator(edges, np.zeros((n_states, n_states)))
        A.outflow[:] = A.shift = 1.0
        Bicgstab(A).solve(np.ones(A.shape), 0.1)
    anchor_of(A)
    reversed_edges(chain, chain)


if __name__ == "__main__":
    rehearse(int(sys.argv[1]))
