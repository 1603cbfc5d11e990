"""Economies and a predicate that the MPI tests name on the command line."""

import itertools
import os
import signal
import threading
import time
from pathlib import Path

from granular import CapitalEconomy

responses = itertools.count(1)


class Faulty(CapitalEconomy):
    """The last rank meets with $FAULT in its third best response, which is in iteration 2.

    A job that Slurm has requeued is spared.
    """

    def choose(self, conditions, gains):
        if next(responses) == 3 and (fault := os.environ.get("FAULT")) and is_first_try():
            from mpi4py import MPI

            if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
                strike(fault)
        return super().choose(conditions, gains)


def is_first_try():
    return os.environ.get("SLURM_RESTART_COUNT", "0") == "0"


def strike(fault):
    if fault == "exception":
        raise ZeroDivisionError("the last rank's own trouble")
    if fault in ("wait", "hang"):
        arrived, handler = threading.Event(), signal.getsignal(signal.SIGTERM)
        for number in (signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, lambda *details: (handler(*details), arrived.set()))
        Path("waiting").touch()
        while fault == "hang" or not arrived.is_set():
            time.sleep(0.01)
    else:
        os.kill(os.getpid(), signal.Signals[fault])


class Watched(CapitalEconomy):
    """Leaves a file for each thread of each process that computes a best response."""

    def choose(self, conditions, gains):
        from threadpoolctl import threadpool_info

        blas = max((pool["num_threads"] for pool in threadpool_info()), default=1)
        Path(f"{os.getpid()}-{threading.get_ident()}.thread").write_text(str(blas))
        return super().choose(conditions, gains)


def not_all_rich(histograms):
    return histograms.mean("level") < 2.5
