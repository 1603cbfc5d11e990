"""Methods compared over a grid of parameters: resumable, and spread over a team's members."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from common.comparison import formats, kept
from common.comparison.contest import FAILED, UNSOLVED, Contest, Row, Terms, describe, play
from common.comparison.reads import files_read
from common.display.drawing import save_figure
from common.display.tables import print_table
from common.errors import AccuracyWarning, InputError
from common.parameters.declaring import Parameters
from common.parameters.description import identity
from common.running.machine import memory_shared_by
from common.running.progress import Progress
from common.running.team import ALONE, Team
from common.saving import storage

if TYPE_CHECKING:
    import pandas as pd

KIND = "study"
#: A case's number and a method's label.
Task = tuple[int, str]


class Subject(Protocol):
    """A kind of model under study."""

    def key(self) -> object:
        """Return all that results depend on, beyond the model and the method."""

    def terms(self, model: Any) -> Terms:
        """Say how a study around this model is presented."""

    def size(self, model: Any) -> float:
        """Estimate a case's work, in any unit."""

    def prepare(self, model: Any) -> Contest:
        """Solve a case's benchmark, in this process alone."""


@dataclass(frozen=True)
class Study:
    """A row for each case and method, and how many of them were `reused` from an earlier run."""

    terms: Terms
    entries: Sequence[formats.Entry]
    reused: int

    def to_frame(self) -> "pd.DataFrame":
        """Return the tidy table."""
        return formats.frame(self.entries)

    def records(self) -> list[dict[str, Any]]:
        """Return the rows for JSON."""
        return [{**case, "method": row.method, **row.results()} for case, row in self.entries]

    def print(self) -> None:
        """Print the headline scores, with the cause of each failure."""
        print_table(self.terms.title, *formats.short_table(self.terms, self.entries))
        print(self.terms.caption)
        for case, row in self.entries:
            if row.message:
                where = ", ".join(f"{k} = {formats.setting(x)}" for k, x in case.items())
                print(f"{row.method} at {where}: {row.message}")

    def write(self, folder: Path) -> None:
        """Write the table and its figures."""
        from common.comparison.figures import study_figures

        table = self.to_frame()
        formats.write_csv(table, folder / "study.csv")
        for name, figure in study_figures(self.terms, table, list(self.entries[0][0])).items():
            save_figure(figure, folder, name)


def conduct(
    subject: Subject,
    model: Parameters,
    sweep: Mapping[str, Iterable[Any]],
    methods: Mapping[str, Any],
    folder: storage.PathLike | None = None,
    team: Team = ALONE,
    progress: bool | None = None,
) -> Study:
    """Score labelled methods at every combination of the swept values. All members get it all."""
    home = None if folder is None else Path(folder).expanduser().absolute()
    with team.failing_together():
        cases = _cases(model, sweep)
        keys: dict[Task, str] = {}
        rows: dict[Task, Row] = {}
        if home:
            _claim(home, team)
            # One member decides what is left, so that all share out the same work.
            found = _recall(home, subject, cases, methods) if team.rank == 0 else (keys, rows)
            keys, rows = team.gather(found)[0]
        left = {k: [x for x in methods if (k, x) not in rows] for k in range(len(cases))}
        work = {k: subject.size(cases[k]) * len(labels) for k, labels in left.items() if labels}
        mine, fresh = share_out(work, team.size)[team.rank], {}
        # A file may be read once and remembered, so the rows of later cases rest on it too.
        files: dict[str | None, set[str]] = {label: set() for label in (None, *methods)}
        with (
            memory_shared_by(team.on_node),
            Progress("Studying", progress if team.rank == 0 else False) as reporter,
        ):
            for number, k in enumerate(mine, 1):
                reporter.update(f"case {number} of {len(mine)}{' on rank 0' * (team.size > 1)}")
                chosen = {label: methods[label] for label in left[k]}
                for row in _rows(subject, cases[k], chosen, files):
                    fresh[k, row.method] = row
                    # These failures may be the machine's, so they are tried again next time.
                    key = None if row.status in (FAILED, UNSOLVED) else keys.get((k, row.method))
                    if home and key:
                        read = files[None] | files[row.method]
                        kept.write(home, key, cases[k].to_dict(), row, read)
        reused = len(rows)
        for part in team.gather(fresh):
            rows |= part
        entries = [
            ({name: _swept(case, name) for name in sweep}, rows[k, label])
            for k, case in enumerate(cases)
            for label in methods
        ]
        study = Study(subject.terms(model), entries, reused)
        if home:
            facts = {"parameters": model.to_dict(), "swept": list(sweep), "methods": list(methods)}
            storage.save(home, kind=KIND, metadata=facts, arrays={}, team=team, extras=study.write)
        return study


def share_out(work: Mapping[int, float], members: int) -> list[list[int]]:
    """Hand out cases, the largest first, each to the member with the least work so far."""
    shares: list[list[int]] = [[] for _ in range(members)]
    loads = [0.0] * members
    for case in sorted(work, key=lambda case: -work[case]):
        member = loads.index(min(loads))
        shares[member].append(case)
        loads[member] += work[case]
    return shares


def _cases(model: Parameters, sweep: Mapping[str, Iterable[Any]]) -> list[Parameters]:
    """Build every case now, so that a bad value is refused before any work."""
    if not isinstance(sweep, Mapping) or not sweep:
        raise InputError(f"sweep must map parameters to lists of values, not {sweep!r:.80}.")
    grid = []
    for name, values in sweep.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        grid.append(list(values) if is_list else [])
        if not grid[-1]:
            raise InputError(f"The sweep of {name} needs a list of values, not {values!r}.")
    return [model.replace(**dict(zip(sweep, x, strict=True))) for x in itertools.product(*grid)]


def _swept(case: Parameters, name: str) -> Any:
    value = getattr(case, name)
    # A vector of one number, such as a rate for all states, is that number on an axis.
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def _claim(folder: Path, team: Team) -> None:
    """Mark a folder as a study's before any case is put in it."""
    storage.check_kind(folder, KIND, team)
    if not team.gather(storage.exists(folder))[0]:
        storage.save(folder, kind=KIND, metadata={}, arrays={}, team=team)


def _recall(
    folder: Path, subject: Subject, cases: Sequence[Parameters], methods: Mapping[str, Any]
) -> tuple[dict[Task, str], dict[Task, Row]]:
    """Return the key of each task that can have one, and the rows already kept."""
    problems = [identity((subject.key(), case)) for case in cases]
    solvers = {label: identity((label, method)) for label, method in methods.items()}
    if unknown := [label for label in methods if not (solvers[label] and all(problems))]:
        warnings.warn(
            f"The rows of {', '.join(unknown)} are not kept for a later run: the method or the "
            "model uses an object in which a change could not be detected.",
            AccuracyWarning,
            stacklevel=4,
        )
    keys = {
        (k, label): f"{problem}-{solver}"
        for k, problem in enumerate(problems)
        for label, solver in solvers.items()
        if problem and solver
    }
    return keys, {task: row for task, key in keys.items() if (row := kept.read(folder, key))}


def _rows(
    subject: Subject,
    case: Parameters,
    methods: Mapping[str, Any],
    files: Mapping[str | None, set[str]],
) -> Iterator[Row]:
    """Score a case. Note the files that each method reads, and under None those of the model."""
    try:
        with files_read(files[None]):
            contest = subject.prepare(case)
    except Exception as error:
        yield from [Row(label, UNSOLVED, describe(error)) for label in methods]
        return
    for label, method in methods.items():
        with files_read(files[label]):
            row = play(contest, label, method)
        yield row
