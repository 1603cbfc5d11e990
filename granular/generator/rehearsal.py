"""Compile the kernels that a solve needs last. ``granular solve`` runs this on a spare core."""

import sys

import numpy as np

from common.native.lanes import BLOCK
from granular.generator.chain import reversed_edges
from granular.generator.edges import END, chain_edges
from granular.generator.krylov import Bicgstab
from granular.generator.operator import Operator
from granular.generator.reaching import anchor_of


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
