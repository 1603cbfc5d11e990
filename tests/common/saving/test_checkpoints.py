import pytest

from common.errors import Interrupted
from common.running.interruption import Notice
from common.running.team import ALONE
from common.saving import checkpoints


@pytest.mark.parametrize(("step", "saving"), [(1, 1), (200, 5), (5, 200), (400, 300)])
def test_work_is_saved_at_each_interval_and_before_time_is_up(tmp_path, monkeypatch, step, saving):
    clock, saves = [0.0], []
    monkeypatch.setattr(checkpoints, "monotonic", lambda: clock[0])

    def save(folder):
        saves.append(clock[0])
        clock[0] += saving

    saver = checkpoints.Checkpoints(tmp_path, 600, Notice(0.0, 3600.0), ALONE)
    saver.expect(1000)
    with pytest.raises(Interrupted, match="time limit"):
        while clock[0] < 3600:
            clock[0] += step
            saver.after_step(save, "now")
    assert 3600 - 3 * (step + saving) - checkpoints.SPARE_SECONDS < clock[0] < 3600
    gaps = [later - earlier for earlier, later in zip([0, *saves], saves, strict=False)]
    assert min(gaps[:-1]) >= 600
    assert max(gaps) <= 600 + step + saving
