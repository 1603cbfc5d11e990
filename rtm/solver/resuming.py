"""Set the repeated transition loop up, from a first guess or from a checkpoint."""

from dataclasses import replace

import numpy as np

from common.errors import InputError, StorageError
from common.saving import storage
from common.saving.storage import PathLike
from rtm.engine.beliefs import Matching
from rtm.engine.iterate import Iterate
from rtm.engine.iteration import Loop, Settings
from rtm.engine.nodes import Layout
from rtm.engine.rounds import Rounds
from rtm.engine.steady import find_steady_state
from rtm.interface.model import Model
from rtm.models import MODELS
from rtm.solution.loading import read
from rtm.solution.result import Solution


def earlier_work(checkpoint: PathLike | None, resume: bool, model: Model) -> Solution | None:
    """Return what the checkpoint holds, if that is to be resumed."""
    if checkpoint is None:
        if resume:
            raise InputError("resume needs checkpoint, the folder to resume from.")
        return None
    if not (resume and storage.exists(checkpoint)):
        return None
    return read(checkpoint, model, mapped=False)  # The next checkpoint replaces its files.


def inherited(earlier: Matching, default: Matching, *, names_statistics: bool) -> Matching:
    """Return the matching of a resumed solve that names none: the checkpoint's."""
    return replace(
        default, method=earlier.method, on=default.on if names_statistics else earlier.on
    )


def check_same(
    checkpoint: PathLike, earlier: Solution, states: np.ndarray, burn_in: int, how: Matching
) -> None:
    """Raise `StorageError` unless the checkpoint is of the same path and matching."""
    saved = {"periods": len(earlier.states), "burn_in": earlier.burn_in, **vars(earlier.matching)}
    storage.check_same(checkpoint, saved, {"periods": len(states), "burn_in": burn_in, **vars(how)})
    if not np.array_equal(earlier.states, states):
        raise StorageError(f"{checkpoint} was solved on another shock path: check the seed.")


def begin(
    layout: Layout,
    states: np.ndarray,
    burn_in: int,
    how: Matching,
    settings: Settings,
    earlier: Solution | None,
) -> Loop:
    """Return the loop, at a first guess or where `earlier` left off."""
    # A user's code may have changed since the checkpoint, and with it the steady state.
    is_known = earlier and type(layout.model) in MODELS.values()
    steady = earlier.steady if earlier and is_known else find_steady_state(layout)
    iterate = Iterate(layout, steady, states, burn_in, how, settings.tolerance)
    if earlier is None:
        iterate.start()
    elif np.shape(steady.value) == earlier.values.shape[1:]:
        iterate.restore(earlier.iterate, earlier.value_rows)
    else:
        raise StorageError("The checkpoint's values have another shape: the model has changed.")
    saved = earlier.iterate if earlier and earlier.steady.aggregates == steady.aggregates else {}
    rounds = Rounds(iterate, settings.target_error, saved) if how.method == "auto" else None
    return Loop(iterate, settings, rounds)
