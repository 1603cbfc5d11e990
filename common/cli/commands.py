"""What the command-line programs share. Imports stay light, so that ``--help`` is quick."""

import json
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from common.cli.ranks import dismiss_spare_ranks, keep_exit_status
from common.display.tables import print_table
from common.errors import ConvergenceError, EconomyError, InputError, Interrupted
from common.running.machine import within_memory
from common.saving.manifest import jsonable

if TYPE_CHECKING:
    from common.comparison.scoreboard import Scoreboard
    from common.running.team import Team

F = TypeVar("F", bound=Callable[..., Any])


def run(group: click.Command, args: Sequence[str] | None = None) -> None:
    """Run a program and exit, with a message and no traceback for the library's errors.

    The status is 2 for bad input, 3 for no convergence and 1 for its other errors.
    """
    dismiss_spare_ranks(group, sys.argv[1:] if args is None else args)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            with within_memory():
                group.main(args)
        except Interrupted as stop:
            click.echo(f"{stop} Add --resume to continue.", err=True)
            raise
        except EconomyError as error:
            click.echo(f"Error: {error}", err=True)
            if isinstance(error, InputError):
                sys.exit(2)
            sys.exit(3 if isinstance(error, ConvergenceError) else 1)
        finally:
            keep_exit_status()


def model_options(command: F) -> F:
    """Add the MODEL argument, as `model`, and ``--set``, as `settings`."""
    settings = click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter to a TOML value, such as 7, 0.5 or [1, 2]. May be repeated.",
    )
    return click.argument("model")(settings(command))


def out_option(command: F) -> F:
    """Add ``--out``, as `out`: a path, or None."""
    return click.option(
        "--out",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Write the results, tables and figures to this folder.",
    )(command)


def check_out(out: Path | None, kind: str) -> None:
    """Refuse, before the work, an ``--out`` whose contents would be lost."""
    from common.saving.storage import check_kind

    if out:
        check_kind(out, kind)


def methods_option(command: F) -> F:
    """Add ``--methods``, as `methods`: text for `read_methods`, or None."""
    return click.option(
        "--methods",
        metavar="A,B,FILE.py:NAME",
        help="Built-in methods and your own functions.  [default: all the built-in ones]",
    )(command)


def read_methods(text: str | None) -> list[Any] | None:
    """Return the names in ``--methods``, with the function for each ``file.py:name``."""
    from common.reading.model_files import load_object

    if text is None:
        return None
    words = [word.strip() for word in text.split(",") if word.strip()]
    return [load_object(word) if ".py" in word.lower() else word for word in words]


def read_sweep(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Read each ``--sweep name=[a, b]``."""
    import tomllib

    sweep = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if name in sweep:
            raise InputError(f"--sweep names {name} twice. Give all its values in one list.")
        try:
            sweep[name] = tomllib.loads(f"values = {values}")["values"]
        except tomllib.TOMLDecodeError:
            raise InputError(f'--sweep takes a list, as in "name=[1, 2]", not {text!r}.') from None
    return sweep


def checkpoint_options(command: F) -> F:
    """Add ``--resume``, ``--checkpoint-seconds`` and ``--time-limit``."""
    resume = click.option(
        "--resume", is_flag=True, help="Continue from the checkpoint in --out, if any."
    )
    seconds = click.option(
        "--checkpoint-seconds", default=600.0, show_default=True, help="Time between checkpoints."
    )
    limit = click.option(
        "--time-limit",
        metavar="SECONDS|H:MM:SS",
        callback=_read_time_limit,
        help="Save and stop before this time is up, or never if inf.  [default: the Slurm job's]",
    )
    return resume(seconds(limit(command)))


def _read_time_limit(context: click.Context, option: object, text: str | None) -> float | None:
    if text is None:
        return None
    from common.running.interruption import read_duration

    try:
        return read_duration(text) or float(text)
    except ValueError:
        raise click.BadParameter(f"give seconds, or a time such as 4:00:00, not {text!r}") from None


def saved_options(command: F) -> F:
    """Add the DIR argument, as `folder`, and ``--model`` for a user's own."""
    model = click.option("--model", metavar="FILE.py:OBJECT", help="The model, if it is your own.")
    return click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))(model(command))


def export_command(package: str) -> click.Command:
    """Return the command that calls a package's ``export``."""

    @click.command()
    @click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
    @click.argument("file", metavar="FILE.mat", type=click.Path(path_type=Path))
    def export(folder: Path, file: Path) -> None:
        """Write a saved solution to a MATLAB file."""
        import_module(package).export(folder, file)

    return export


def json_option(command: F) -> F:
    """Add ``--json``, as `as_json`."""
    return click.option(
        "--json", "as_json", is_flag=True, help="Print one JSON object on standard output."
    )(command)


class BaseReport(ABC):
    """What a command has to say. Every command ends by calling `deliver`.

    A report with tables or figures names its `kind` and defines `write`. One that holds a
    solution replaces `save`. In a command that shares its work, all of `team` deliver.
    """

    kind: str
    team: "Team | None" = None

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""

    @abstractmethod
    def print(self) -> None:
        """Print the results for a reader."""

    def metadata(self) -> dict[str, Any]:
        """Return what the folder's manifest records."""
        return self.summary()

    def write(self, folder: Path) -> None:  # noqa: B027
        """Add tables and figures to a folder. Only rank 0 is asked."""

    def save(self, out: Path) -> None:
        """Save the results, atomically."""
        from common.running.team import ALONE
        from common.saving import storage

        team, facts = self.team or ALONE, self.metadata()
        storage.save(out, kind=self.kind, metadata=facts, arrays={}, team=team, extras=self.write)

    def remark(self, out: Path) -> str:
        """Return what to add to the message that the results are saved."""
        return ""

    def deliver(self, out: Path | None, as_json: bool) -> None:
        """Print the results, and save them if `out` is given."""
        if as_json:
            print_json(self.summary())
        else:
            self.print()
        if out:
            self.keep(out)

    def keep(self, out: Path) -> None:
        """Save the results, and say so."""
        self.save(out)
        if not (self.team and self.team.rank):
            click.echo(f"Saved to {out}{self.remark(out)}", err=True)


class ScoresReport(BaseReport):
    """A scoreboard, and the keys of ``--json`` that say which problem it is of."""

    def __init__(
        self, board: "Scoreboard", problem: dict[str, Any], team: "Team | None" = None
    ) -> None:
        self.board, self.problem, self.team = board, problem, team

    def summary(self) -> dict[str, Any]:
        return self.problem | {"scores": self.board.scores}

    def print(self) -> None:
        self.board.print()

    def save(self, out: Path) -> None:
        from common.running.team import ALONE
        from common.saving.together import by_first_member

        by_first_member(self.team or ALONE, f"save to {out}", lambda: self.board.save(out))


def print_json(obj: Any) -> None:
    """Print strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    click.echo(json.dumps(jsonable(obj, lambda _: None), indent=2, allow_nan=False))


def print_models(registry: Mapping[str, Any]) -> None:
    """Print the name, summary and default parameters of each model."""
    for name, model in registry.items():
        defaults = model.model_construct().to_dict()
        rows = [(key, "" if value is None else str(value)) for key, value in defaults.items()]
        click.echo(f"{name}: {(model.__doc__ or '').splitlines()[0]}")
        print_table("", ["parameter", "default"], rows)


def _show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    # Through sys.stderr, which a live progress line redirects so as to print above itself.
    print("Warning:", *str(message).split(), file=sys.stderr, flush=True)
