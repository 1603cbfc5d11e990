import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

from common.errors import InputError
from common.parameters.declaring import Count, Parameters, Vector
from common.reading.model_files import load_object, resolve_model

OWN = """
from __future__ import annotations
from common.parameters.declaring import Count, Parameters

class Own(Parameters):
    n: Count = 1
    x: float = 0.5

tuned = Own(x=2)
"""


class Toy(Parameters):
    n_groups: Count = 3
    grid: Vector = (1.0,)
    rule: str = "a"


def resolve(spec, *settings):
    return resolve_model(spec, settings, {"toy": Toy}, Parameters)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own.py").write_text(OWN)
    yield
    sys.modules.pop("own", None)


def test_settings_are_toml_and_the_last_wins():
    model = resolve("toy", "n_groups=1", "n_groups = 7", "grid=[1, 2e0]", "rule=log")
    assert model == Toy(n_groups=7, grid=(1, 2), rule="log")


def test_settings_override_a_file_from_a_windows_editor():
    text = 'Model = "Toy"\r\n[Parameters]\r\n"N groups" = 5\r\ngrid = "replaced"\r\n'
    Path("m.toml").write_bytes(text.encode("utf-16"))
    assert resolve("m.toml", "grid=2") == Toy(n_groups=5, grid=2)


def test_own_classes_and_instances():
    assert resolve("own.py:Own", "n=2").to_dict() == {"n": 2, "x": 0.5}
    model = resolve("own.py:tuned", "n=2")
    assert model == load_object("own.py:Own")(n=2, x=2) == pickle.loads(pickle.dumps(model))
    Path("sub").mkdir()
    Path("sub/m.toml").write_text('model = "../own.py:tuned"\n[parameters]\nn = 2')
    assert resolve("sub/m.toml") == model


def test_toml_pasted_from_a_word_processor():
    text = "model\xa0= \u201ctoy\u201d\n[parameters]\nn_groups\u202f=\xa03\n"
    Path("m.toml").write_text(text, "utf-8")
    assert resolve("m.toml").n_groups == 3
    Path("m.toml").write_text("My calibration\n" + text, "utf-8")
    with pytest.raises(InputError, match=r"in 'My calibration'.*# before a title"):
        resolve("m.toml")


def test_a_file_imports_its_neighbours_and_shadows_nothing():
    Path("pickle.py").write_text("from own import tuned")
    assert load_object("pickle.py:tuned") is load_object("own.py:tuned")
    assert sys.modules["pickle"] is pickle


def test_numba_cache_serves_a_later_plain_import():
    Path("kernel.py").write_text(
        "import numba, numpy\n@numba.njit(cache=True)\ndef f(n): return numpy.ones(n)"
    )
    for code in (
        "from common.reading.model_files import load_object; load_object('kernel.py:f')(1)",
        "from kernel import f; f(1); assert f.stats.cache_hits",
    ):
        subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tyo"], "Did you mean 'toy'?"),
        (["toy", "n_groups"], "name=value"),
        (["toy", "grid=0,5"], "--set grid: cannot read '0,5'"),
        (["toy", "n_groups=seven"], "n_groups must be a whole number"),
        (["absent.toml"], "Cannot read absent.toml"),
        (["absent.py:X"], "no such file"),
        (["own.py"], "file.py:Object"),
        (["own.py:own"], "Did you mean 'Own'?"),
        (["own.py:Count"], "subclass of Parameters"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        resolve(*arguments)


@pytest.mark.parametrize(
    ("spec", "text", "message"),
    [
        ("m.toml", "[parameters]\ngrid = 0,5", "line 2"),
        ("m.toml", "[parameters]", "must name its model"),
        ("m.toml", 'model = "toy"\ngrid = 1', "unexpected entry 'grid'"),
        ("m.toml", 'model = "toy"\nparameters = 1', "must be a table"),
        ("m.toml", 'model = "toy"\n[parameters]\ngrid = 1\nGrid = 2', "grid twice"),
        ("m.py:X", "X = 1\n1 / 0", "m.py, line 2: ZeroDivisionError"),
        ("m.py:X", "X = (", "SyntaxError"),
    ],
)
def test_bad_files(spec, text, message):
    Path(spec.partition(":")[0]).write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        resolve(spec)


def test_a_calibration_may_keep_the_fences_of_a_readme():
    Path("toy.toml").write_text('```toml\nmodel = "toy"\n[parameters]\nn_groups = 5\n```\n')
    assert resolve("toy.toml") == Toy(n_groups=5)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_model_in_an_encoding_that_python_refuses_gets_advice(encoding):
    Path("miscoded.py").write_text('label = "café"\n', encoding)
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        load_object("miscoded.py:label")
