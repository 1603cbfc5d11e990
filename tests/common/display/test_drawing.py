import numpy as np

from common.display.drawing import panels, save_figure


def test_a_pdf_has_real_fonts_and_stays_small(tmp_path):
    figure, (ax,) = panels(1, 1, "Many points")
    ax.plot(*np.random.default_rng(0).random((2, 100_000)) ** 8, ",")
    save_figure(figure, tmp_path, "cloud")
    assert (tmp_path / "cloud.png").read_bytes().startswith(b"\x89PNG")
    pdf = (tmp_path / "cloud.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert len(pdf) < 300_000
