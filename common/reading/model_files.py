"""From a command's MODEL argument and ``--set`` options to a validated model."""

import importlib.util
import re
import sys
import tomllib
import traceback
import zlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from common.errors import InputError, StorageError
from common.parameters.declaring import Parameters, unknown_name
from common.reading.text import CURLY_QUOTES, read_text
from common.saving.storage import PathLike, check_same, load

P = TypeVar("P", bound=Parameters)
Bases = type[P] | tuple[type[P], ...]

_PYTHON_SPEC = re.compile(r"(?P<file>.+\.py)(:(?P<name>\w*))?", re.IGNORECASE)
_MAX_TOML_BYTES = 4 * 2**20


def resolve_model(
    spec: str, settings: Sequence[str], registry: Mapping[str, type[P]], base: Bases[P]
) -> P:
    """Build the model that a command line describes.

    Parameters
    ----------
    spec : str
        A name in `registry`; ``file.py:Object``, a class or an instance; or a TOML file with
        ``model`` (either of those, a file being relative to it) and a ``[parameters]`` table.
    settings : sequence of str
        ``name=value``, each value a TOML literal. They override the file, and the last wins.
    registry : mapping of str to type
        The built-in models.
    base : type or tuple of type
        The class, or one of the classes, from which a user's own model must derive.

    Returns
    -------
    Parameters
        An instance of `base`.

    Raises
    ------
    InputError
        If the model cannot be found or a parameter is unusable.
    """
    changes = dict(map(_parse_setting, settings))
    is_name = spec in registry or _PYTHON_SPEC.fullmatch(spec)
    if not is_name and (Path(spec).suffix or Path(spec).is_file()):
        name, table = _read_toml(spec)
        model = _find(name, Path(spec).parent, registry, base)
        fields = (model if isinstance(model, type) else type(model)).model_fields
        changes = _respell(table, fields, spec) | changes
    else:
        model = _find(spec, Path(), registry, base)
    return model(**changes) if isinstance(model, type) else model.replace(**changes)


def model_name(model: Parameters, registry: Mapping[str, type[Any]]) -> str:
    """Return the name of a built-in model, or ``user:`` and the class name of a user's own."""
    names = {kind: name for name, kind in registry.items()}
    return names.get(type(model), f"user:{type(model).__name__}")


def saved_model(
    path: PathLike,
    facts: Mapping[str, Any],
    registry: Mapping[str, type[P]],
    given: P | None,
    usage: str,
) -> P:
    """Rebuild the model of a saved solution, or check that the one `given` is that model."""
    if given is None:
        if facts["model"] not in registry:
            raise StorageError(
                f"{path} holds a user's model, {facts['model'].removeprefix('user:')}, and a saved "
                f"folder holds no code. Pass the model, as in {usage}, or with --model."
            )
        return registry[facts["model"]](**facts["parameters"])
    if isinstance(given, type):
        raise InputError(f"Pass a model, such as {given.__name__}(), and not its class.")
    if facts["model"] != (name := model_name(given, registry)):
        raise StorageError(f"{path} is for {facts['model']}, not {name}.")
    # A parameter added since the folder was saved had its default then.
    fields = type(given).model_fields
    added = {x: given.to_dict()[x] for x in fields if getattr(given, x) == fields[x].default}
    check_same(path, added | facts["parameters"], given.to_dict())
    return given


def model_as_saved(spec: str | None, folder: PathLike, kind: str, base: type[P]) -> P | None:
    """Build a user's ``file.py:Object``, if there is one, with the parameters saved in a folder."""
    if spec is None:
        return None
    found = load_object(spec)
    model = found if isinstance(found, type) else type(found)
    if not issubclass(model, base):
        raise InputError(f"{spec} must be a {base.__name__}, or a subclass of it.")
    return model(**load(folder, kind=kind, verify=False).metadata["parameters"])


def load_object(spec: str) -> Any:
    """Import a user's file, once, and return the object that ``file.py:name`` names.

    Raises
    ------
    InputError
        If the file is missing, fails when run, or does not define the name.
    """
    match = _PYTHON_SPEC.fullmatch(spec)
    if not match or not match["name"]:
        raise InputError(f"{spec!r} must name a file and an object in it, as in file.py:Object.")
    defined = vars(_import(Path(match["file"]).expanduser().resolve()))
    if match["name"] not in defined:
        public = [name for name in defined if not name.startswith("_")]
        raise InputError(f"{match['file']}: {unknown_name('object', match['name'], public)}")
    return defined[match["name"]]


def _find(spec: str, home: Path, registry: Mapping[str, type[P]], base: Bases[P]) -> type[P] | P:
    if not _PYTHON_SPEC.fullmatch(spec):
        if (name := _spelling(spec, registry)) not in registry:
            raise unknown_name("model", spec, registry)
        return registry[name]
    found = load_object(spec if spec.startswith("~") else str(home / spec))
    if not issubclass(found if isinstance(found, type) else type(found), base):
        kinds = " or ".join(x.__name__ for x in (base if isinstance(base, tuple) else [base]))
        raise InputError(f"{spec} must be a subclass of {kinds}, or an instance of one.")
    return found


def _import(file: Path) -> ModuleType:
    if not file.is_file():
        raise InputError(f"Cannot read {file}: there is no such file.")
    # Let it import its neighbours, but last, so that they shadow nothing.
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))
    name = _module_name(file)
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise InputError(f"Cannot import {file}: its name must end in .py, in lower case.")
    # pydantic, dataclasses and Numba's cache all look the module up by name.
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(file)]
        where = f"{file}{lines[-1] if lines else ''}"
        # Notepad and PowerShell may save in encodings that Python does not read.
        is_miscoded = not lines and re.search("null bytes|utf-8", str(error), re.IGNORECASE)
        hint = ". Save the file as UTF-8." if is_miscoded else ""
        raise InputError(f"{where}: {type(error).__name__}: {error}{hint}") from error
    return module


def _module_name(file: Path) -> str:
    """Return the name that `import` would use, as Numba's cache records it, unless it is taken."""
    if "." not in file.stem and file.stem != "__main__":
        owner = importlib.util.find_spec(file.stem)
        if owner is None or (owner.origin and Path(owner.origin).resolve() == file):
            return file.stem
    return f"_model_{zlib.crc32(bytes(file)):08x}"


def _parse_toml(file: str) -> dict[str, Any]:
    text = read_text(file, max_bytes=_MAX_TOML_BYTES)
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    # Text pasted from a paper or a word processor has look-alikes of spaces, quotes and minus.
    text = re.sub(f"[{CURLY_QUOTES}]", '"', re.sub(r"[^\S\n]", " ", text)).replace("\u2212", "-")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1]
        raise InputError(
            f"{file} is not valid TOML: {error}, in {line.strip()!r:.60}. Write one name = value a "
            "line, with decimal points (0.5), lists in brackets, text in straight quotes, and # "
            "before a title."
        ) from None


def _read_toml(file: str) -> tuple[str, dict[str, Any]]:
    document = _parse_toml(file)
    document = _respell(document, ("model", "parameters"), file)
    name, table = document.pop("model", None), document.pop("parameters", {})
    if document:
        raise InputError(
            f"{file} has an unexpected entry {next(iter(document))!r}. It may hold "
            'model = "name", and parameters below a line [parameters].'
        )
    if not isinstance(name, str):
        raise InputError(f'{file} must name its model, as in model = "name", above [parameters].')
    if not isinstance(table, dict):
        raise InputError(f"In {file}, parameters must be a table, headed [parameters].")
    return name, table


def _spelling(name: str, known: Collection[str]) -> str:
    """Return the one known name that differs only in case and separators, or else `name`."""

    def fold(text: str) -> str:
        return re.sub(r"[\s_-]+", "_", text.strip().casefold())

    matches = [option for option in known if fold(option) == fold(name)]
    return matches[0] if len(matches) == 1 else name


def _respell(table: dict[str, Any], known: Collection[str], file: str) -> dict[str, Any]:
    result = {}
    for key, value in table.items():
        if (name := _spelling(key, known)) in result:
            raise InputError(f"{file} gives {name} twice.")
        result[name] = value
    return result


def _parse_setting(setting: str) -> tuple[str, Any]:
    name, _, text = (part.strip() for part in setting.partition("="))
    if not name or not text:
        raise InputError(f"--set takes name=value, but got {setting!r}.")
    try:
        return name, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        # The shell strips the quotes from rule="log", so a bare word stands for text.
        if re.fullmatch(r"[A-Za-z_][\w-]*", text):
            return name, text
        raise InputError(
            f"--set {name}: cannot read {text!r} as a TOML value. Write numbers as 7 or 0.5, "
            f'and lists as "{name}=[0.5, 1]".'
        ) from None
