"""Steps on disk that a team takes together, so that a failure of one member is that of all."""

from collections.abc import Callable
from typing import Any, TypeVar

from common.errors import StorageError
from common.running.team import Team

T = TypeVar("T")


def by_all(team: Team, doing: str, step: Callable[[], Any]) -> Any:
    """Take a step on each member. If it fails anywhere it fails everywhere: none hangs."""
    result: Any = None
    fault = None
    try:
        result = step()
    except StorageError as error:
        fault = str(error)
    except OSError as error:
        fault = f"Cannot {doing}: {error.strerror or error}."
    except Exception as error:
        # A bug keeps its traceback on the member that met it.
        team.first(f"Cannot {doing}: rank {team.rank} raised {error!r}.")
        raise
    if fault := team.first(fault):
        raise StorageError(fault)
    return result


def by_first_member(team: Team, doing: str, step: Callable[[], T]) -> T:
    """Let rank 0 alone take a step on disk. All members get its result, or its failure."""
    result: Any = by_all(team, doing, step if team.rank == 0 else lambda: None)
    return team.deal([result] * team.size)
