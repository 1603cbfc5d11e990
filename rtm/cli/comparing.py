"""The work of ``rtm compare``."""

import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from common.cli.commands import ScoresReport, check_out, read_methods
from common.comparison.scoreboard import KIND
from rtm.cli.report import identify
from rtm.comparison.comparing import METHODS, compare
from rtm.interface.model import Model


def deliver(
    model: Model,
    methods: str | None,
    files: Sequence[str],
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare the methods, print the scores, and save them if `out` is given."""
    check_out(out, KIND)
    # A file is labelled by its stem, unless that is taken.
    taken = [*METHODS, *(Path(file).stem for file in files)]
    paths = {Path(x).stem if taken.count(Path(x).stem) == 1 else x: x for x in files}
    with redirect_stdout(sys.stderr):  # What a user's method prints must not spoil the results.
        board = compare(model, read_methods(methods), paths=paths, **options)
    ScoresReport(board, identify(model)).deliver(out, as_json)
