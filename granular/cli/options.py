"""Options that the ``granular`` subcommands share, and how they become objects."""

import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

from common.cli.ranks import SharedCommand, leave_to_first_rank, speaking_once
from common.errors import AccuracyWarning, InputError
from common.running.launch import launched_processes

if TYPE_CHECKING:
    from common.running.team import Team
    from granular.interface.economy import Economy
    from granular.states.restriction import Restriction

F = TypeVar("F", bound=Callable[..., Any])
_PETSC_OPTION = re.compile(r"-[A-Za-z]\w\w+")


class PetscCommand(SharedCommand):
    """A shared command that sets aside PETSc's options, which have one dash, with their values."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ours: list[str] = []
        theirs = ctx.meta.setdefault("petsc_options", [])
        for before, word in zip(["", *args], args, strict=False):
            is_value = _PETSC_OPTION.fullmatch(before) and not word.startswith("--")
            (theirs if is_value or _PETSC_OPTION.fullmatch(word) else ours).append(word)
        return super().parse_args(ctx, ours)


def backend_options(command: F) -> F:
    """Add ``--backend`` and ``--threads``."""
    backend = click.option(
        "--backend",
        type=click.Choice(["auto", "local", "petsc"]),
        default="auto",
        help="By default PETSc under mpiexec or given its options, and otherwise local.",
    )
    threads = click.option(
        "--threads", type=int, help="Threads a process.  [default: the cores; 1 under PETSc]"
    )
    return backend(threads(command))


def restriction_options(command: F) -> F:
    """Add ``--restrict``, as `limits`, and ``--keep``."""
    limits = click.option(
        "--restrict",
        "limits",
        multiple=True,
        metavar="NAME=LOW:HIGH",
        help="Limit a mean over groups, as in capital=1.5:3.2 or unemployed=:0.25.",
    )
    keep = click.option(
        "--keep", metavar="FILE.py:NAME", help="A function that says which histograms to keep."
    )
    return limits(keep(command))


def read_economy(model: str, settings: Sequence[str]) -> "Economy":
    """Build the economy that MODEL and ``--set`` describe."""
    from common.reading.model_files import resolve_model
    from granular.economies import MODELS, Economy

    return resolve_model(model, settings, MODELS, Economy)


def read_restriction(limits: Sequence[str], keep: str | None) -> "Restriction":
    """Build the restriction that ``--restrict`` and ``--keep`` describe."""
    from common.reading.model_files import load_object
    from granular.states.restriction import Restriction

    means = {}
    for limit in limits:
        name, _, ends = (piece.strip() for piece in limit.partition("="))
        try:
            low, high = (float(end) if end.strip() else None for end in ends.split(":"))
        except ValueError:
            raise InputError(f"--restrict takes NAME=LOW:HIGH, not {limit!r}.") from None
        if name in means:
            raise InputError(f"--restrict names {name} twice. Give both limits as LOW:HIGH.")
        means[name] = (low, high)
    return Restriction(means=means, keep=load_object(keep) if keep else None)


def identify(economy: "Economy", restriction: "Restriction") -> dict[str, Any]:
    """Return the keys of ``--json`` that say which problem it is."""
    from common.reading.model_files import model_name
    from granular.economies import MODELS

    return {
        "model": model_name(economy, MODELS),
        "parameters": economy.to_dict(),
        "restriction": restriction.to_dict(),
    }


def read_counts(option: str, text: str) -> list[int]:
    """Read whole numbers separated by commas."""
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes whole numbers such as 7,10,14, not {text!r}.") from None


@contextmanager
def running(
    backend: str, threads: int | None, as_json: bool
) -> Iterator[tuple["Team", dict[str, Any]]]:
    """Start a back end, and yield its team and the keywords that choose it in `solve`.

    Only rank 0 prints, and an error on one rank ends them all.
    """
    options = click.get_current_context().meta.get("petsc_options", [])
    spoils_json = as_json and bool(options or os.environ.get("PETSC_OPTIONS"))
    if backend == "local":
        leave_to_first_rank("--backend local")
    elif launched_processes() > 1:
        backend = "petsc"
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    stdout = sys.stdout
    if spoils_json:  # PETSc prints from C, even at exit, and would spoil the JSON.
        stdout = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
    from granular.generator.choosing import choose_backend

    chosen = choose_backend(backend, None, None, options)
    sys.stdout = stdout  # Only now: petsc4py would print to one replaced before it starts.
    team = chosen.team
    with speaking_once(team):
        yield team, {"comm": team.given, "threads": threads}
    if options and team.rank == 0 and (unused := chosen.unused_options(options)):
        warnings.warn(f"PETSc did not use {', '.join(unused)}.", AccuracyWarning, stacklevel=1)
