"""The PETSc back end: KSP solves on the ranks of a communicator."""

import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from common.errors import AccuracyWarning, InputError, Interrupted, StorageError, TooLargeError
from common.running.binding import warn_if_crowded
from common.running.mpi import INSTALL_HINT, MpiTeam, team_of
from granular.generator.assembly import assemble
from granular.generator.backend import Backend
from granular.generator.operator import Operator
from granular.generator.preconditioner import Preconditioned
from granular.generator.solving import MAX_PRODUCTS, Correction, LinearSolver, Outcome

OLDEST_PETSC = (3, 21)


def start_petsc(options: Sequence[str] = ()) -> Any:
    """Initialise PETSc, with options as on its command line, and return the module."""
    try:
        import petsc4py

        petsc4py.init(["granular", *options])
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(f"The petsc back end needs petsc4py ({error}). {INSTALL_HINT}") from None
    if (version := PETSc.Sys.getVersion()[:2]) < OLDEST_PETSC:
        have, need = (".".join(map(str, numbers)) for numbers in (version, OLDEST_PETSC))
        raise InputError(f"PETSc {have} is too old: {need} or newer is needed. {INSTALL_HINT}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"PETSc must be built for real doubles, not {PETSc.ScalarType}.")
    return PETSc


class PetscBackend(Backend):
    """Each rank owns a range of histograms, and runs one thread unless told otherwise."""

    name = "petsc"
    team: MpiTeam

    def __init__(self, comm: Any, threads: int | None, options: Sequence[str] = ()) -> None:
        super().__init__(threads or 1)
        self.team = team_of(comm)
        self.petsc = start_petsc(options)
        # PETSc's vector operations call a BLAS, which would use all cores, as would later ones.
        threadpool_limits(1)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        warn_if_crowded(threads or 1, self.team)
        self.most_unknowns = int(np.iinfo(self.petsc.IntType).max)

    def linear_solver(self, operator: Operator) -> LinearSolver:
        return KspSolver(operator, self.petsc, self.team.comm)

    def unused_options(self, options: Sequence[str]) -> list[str]:
        known = self.petsc.Options()
        names = [word for word in options if word[:1] == "-" and word[1:2].isalpha()]
        # Before version 3.26, PETSc knows a name only without its dash.
        return [name for name in names if not known.used(name[1:])]


class KspSolver(LinearSolver):
    """KSP on our preconditioned, matrix-free operator; given ``-pc_type``, on an AIJ matrix."""

    n_vectors = 2

    def __init__(self, operator: Operator, petsc: Any, comm: Any) -> None:
        super().__init__(operator)
        self.petsc, self.comm = petsc, comm
        self.sizes = (operator.shape[0] * operator.shape[1], None)
        self.ksp = petsc.KSP().create(comm)
        self.ksp.setType("bcgs")
        self._assembles = petsc.Options().hasName("pc_type")
        self._shell = _Shell()
        self._warned = self._monitored = False
        if not self._assembles:
            matrix = petsc.Mat().createPython((self.sizes, self.sizes), self._shell, comm=comm)
            self.ksp.setOperators(matrix)
            self.ksp.getPC().setType("none")
            matrix.destroy()

    def solve(self, rhs: np.ndarray, reduction: float) -> Correction:
        if self._assembles:
            self._assemble()
            rhs[self.operator.vacant_rows] = 0.0
            rhs[:] = self._run(rhs, reduction, MAX_PRODUCTS)
            correction = Correction(rhs, self.ksp.getIterationNumber(), self._failure())
        else:
            correction = super().solve(rhs, reduction)
        if correction.failure and not self._warned:
            self._warned = True
            if self.comm.rank == 0:
                message = f"{correction.failure}; the residual decides what follows."
                warnings.warn(message, AccuracyWarning, 2)
        return correction

    def close(self) -> None:
        """Free PETSc's memory now. Left to the garbage collector, it would linger."""
        self.ksp.destroy()
        super().close()

    def _iterate(self, system: Preconditioned, reduction: float, most: int) -> Outcome:
        (given, image), rhs, products = self._vectors, np.empty(self.operator.shape), 0

        def multiply(x: np.ndarray) -> None:
            nonlocal products
            system.pack(x.reshape(rhs.shape), given)
            np.add(system.multiply(given, image).blocks, image, out=image)
            system.unpack(image, x.reshape(rhs.shape))
            products += 1

        system.unpack(given, rhs)
        self._shell.multiply = multiply
        try:
            system.pack(self._run(rhs, reduction, most), given)
        finally:
            self._shell.multiply = None
        return system.sweep_back(given), products, self._failure()

    def _run(self, rhs: np.ndarray, reduction: float, most: int) -> np.ndarray:
        step = np.empty_like(rhs)
        b, x = (
            self.petsc.Vec().createWithArray(array.reshape(-1), self.sizes, comm=self.comm)
            for array in (rhs, step)
        )
        self.ksp.setTolerances(rtol=reduction, atol=0.0, divtol=1e10, max_it=most // 2)
        try:
            self.ksp.setFromOptions()
            self._solve_watched(b, x)
        except self.petsc.Error as error:
            cause = " ".join(line.split("] ", 1)[-1] for line in str(error).splitlines()[-2:])
            raise InputError(f"PETSc cannot solve with the options given: {cause}") from None
        finally:
            b.destroy()
            x.destroy()
        return step

    def _solve_watched(self, b: Any, x: Any) -> None:
        """Run KSP. What the watch raises waits until KSP has stopped, and unlocked its vectors."""
        self._raised: BaseException | None = None
        if self.watch and not self._monitored:
            self.ksp.setMonitor(self._monitor)
            self._monitored = True
        self.ksp.solve(b, x)
        if self._raised:
            raise self._raised

    def _monitor(self, ksp: Any, iteration: int, norm: float) -> None:
        def so_far() -> np.ndarray:
            vector = ksp.buildSolution()
            step = vector.array_r.reshape(self.operator.shape).copy()
            vector.destroy()
            if self.system:
                self.system.pack(step, self._vectors[0])
                self.system.leave(self.system.sweep_back(self._vectors[0]), step)
            return step

        if self.watch and iteration and not self._raised:
            try:
                self.watch(so_far)
            except (Interrupted, StorageError) as stop:
                self._raised = stop
                ksp.setTolerances(max_it=iteration)

    def _failure(self) -> str | None:
        reason = self.ksp.getConvergedReason()
        if reason > 0:
            return None
        names = {code: name for name, code in vars(self.petsc.KSP.ConvergedReason).items()}
        return f"KSP {self.ksp.getType()} stopped with {names.get(reason, reason)}"

    def _assemble(self) -> None:
        A, index = self.operator, self.petsc.IntType
        rows = assemble(A)
        if A.team.max(rows.nnz) > np.iinfo(index).max:
            raise TooLargeError("A rank's matrix is too large for PETSc's indices. Use more ranks.")
        number = A.padded()
        number.ravel()[: self.sizes[0]] = A.team.span(self.sizes[0])[0] + np.arange(self.sizes[0])
        A.fill_ghosts(number)
        rows.indices = number.ravel().astype(np.int64)[rows.indices]
        rows.indptr = rows.indptr.astype(np.int64, copy=False)
        rows.has_sorted_indices = False
        rows.sort_indices()
        csr = (rows.indptr.astype(index), rows.indices.astype(index), rows.data)
        matrix = self.petsc.Mat().createAIJ((self.sizes, self.sizes), csr=csr, comm=self.comm)
        self.ksp.reset()
        self.ksp.setOperators(matrix)
        matrix.destroy()


class _Shell:
    """What PETSc calls to apply the matrix."""

    multiply: Callable[[np.ndarray], None] | None = None

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        assert self.multiply is not None
        result = y.array_w
        result[:] = x.array_r  # Our kernels are compiled for arrays that they may write to.
        self.multiply(result)
