"""A second process compiles the very kernels that a solve will ask for."""

import subprocess
import sys

SCRIPT = """
import granular
from granular.generator.rehearsal import rehearse
from granular.generator import blocks, chain, reaching, sweeps

kernels = sweeps.substitute, sweeps.factorise, blocks.copy_rows
kernels += chain._reverse, reaching._pass_labels
rehearse(2)
before = [list(kernel.signatures) for kernel in kernels]
granular.moments(granular.solve(granular.CapitalEconomy(n_groups=4)))
assert [kernel.signatures for kernel in kernels] == before
"""


def test_a_solve_needs_no_other_sweeps_than_those_rehearsed():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
