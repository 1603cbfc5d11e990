"""List what the library offers to programs, its names, arguments, defaults, flags and JSON keys.

To record a release, run this in its checkout and keep the output beside this file:

    python tests/released/offered.py > tests/released/COMMIT.json
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import click

MODULES = ["granular", "rtm", "rtm.blocks", "rtm.models", "rtm.splines", "rtm.staged"]
# The manual and the entry points use these, although no module exports them.
PATHS = [
    "granular.approximations.mean_field.mean_field_limit",
    "granular.cli.main",
    "rtm.cli.main",
]
COMMANDS = [
    "granular solve capital --set n_groups=2 --out {folder}/capital",
    "granular solve bonds --set n_groups=3",
    "granular show {folder}/capital",
    "granular ladder capital --groups 2,3",
    "granular compare capital --set n_groups=2",
    "granular study capital --sweep n_groups=[2] --methods mean-field",
    "rtm solve brock-mirman --periods 300 --diagnose --out {folder}/growth",
    "rtm show {folder}/growth",
    "rtm gtf {folder}/growth --to-state 0 --horizon 5 --paths 10",
    "rtm steady krusell-smith",
    "rtm linear brock-mirman",
    "rtm compare brock-mirman --periods 300",
]


def calls():
    """Return the signature of each public name and command, and of the members of each class.

    A signature is a list as in Python: positional arguments, "*", then those given by name.
    """
    paths = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    things = {path: _resolve(path) for path in paths + PATHS}
    found = {}
    for path, thing in things.items():
        found[path] = _signature(thing)
        if inspect.isclass(thing):
            found |= _members(path, thing)
        elif callable(thing):
            for result in reversed(_returned(thing)):  # The first that it may return prevails.
                found |= _members(f"{path}()", result)
    for package, module in ("granular", "granular.economies"), ("rtm", "rtm.models"):
        for name, model in importlib.import_module(module).MODELS.items():
            found[f"{package} model {name} is {model.__name__}"] = []
        for name, command in _resolve(f"{package}.cli.program").commands.items():
            found[f"{package} {name}"] = _flags(command)
            for option in command.params:
                for choice in getattr(option.type, "choices", ()):
                    found[f"{package} {name} {option.opts[0]} {choice}"] = []
    return found


def json_keys():
    """Run each command on a small case, and return the keys that it prints."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for line in COMMANDS:
            package, *words = [word.format(folder=folder) for word in line.split()]
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                _resolve(f"{package}.cli.program").main([*words, "--json"], standalone_mode=False)
            found[line] = sorted(set(_keys(json.loads(printed.getvalue()))))
    return found


def _resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def _signature(thing):
    if hasattr(thing, "model_fields"):
        fields = thing.model_fields.items()
        return ["*", *(x if f.is_required() else f"{x}={f.get_default()!r}" for x, f in fields)]
    is_result = getattr(thing, "__name__", "").endswith(("Solution", "State", "Error", "Warning"))
    if is_result or not callable(thing):
        return []
    positional, named = [], []
    for name, argument in inspect.signature(getattr(thing, "py_func", thing)).parameters.items():
        if name != "self" and argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            default = re.sub(r" at 0x\w+", "", repr(argument.default))
            words = named if argument.kind is argument.KEYWORD_ONLY else positional
            words.append(name if argument.default is argument.empty else f"{name}={default}")
    return [*positional, "*", *named] if named else positional


def _members(path, kind):
    if issubclass(kind, BaseException):
        return {f"{path} is a {base.__name__}": [] for base in kind.__mro__[1:-3]}
    ours = [base for base in kind.__mro__ if _is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    names -= set(getattr(kind, "model_fields", ()))
    members = {
        f"{path}.{name}": inspect.getattr_static(kind, name, None)
        for name in names
        if not name.startswith(("_", "model_"))
    }
    return {name: _signature(x) if inspect.isfunction(x) else [] for name, x in members.items()}


def _returned(function):
    """Return the library's own classes that a function's annotation names."""
    function = inspect.unwrap(getattr(function, "py_func", function))
    words = re.findall(r"\w+", str(getattr(function, "__annotations__", {}).get("return", "")))
    found = [getattr(function, "__globals__", {}).get(word) for word in words]
    return [kind for kind in found if inspect.isclass(kind) and _is_ours(kind)]


def _is_ours(kind):
    return kind.__module__.partition(".")[0] in ("common", "granular", "rtm")


def _flags(command):
    words = [x.human_readable_name for x in command.params if isinstance(x, click.Argument)]
    words.append("*")
    for option in (x for x in command.params if isinstance(x, click.Option)):
        default = option.default if isinstance(option.default, str | int | float) else None
        ending = "" if option.required else f"={None if option.is_flag else default}"
        words += [flag + ending for flag in option.opts + option.secondary_opts]
    return words


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield path + key
            yield from _keys(item, f"{path}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from _keys(item, path)


def _in_reference():
    """Yield the attributes that the docstrings of the public classes list."""
    for module in map(importlib.import_module, ("granular", "rtm")):
        for kind in filter(inspect.isclass, (getattr(module, x) for x in module.__all__)):
            yield from re.findall(r"^([\w, ]+) : ", inspect.getdoc(kind), re.MULTILINE)


def _promised(found):
    """Keep a member that the manual, its reference or an example has. The others are details."""
    pages = [Path("README.md"), *Path("docs").rglob("*.md")]
    code = [part for page in pages for part in re.findall(r"`+([^`]+)`+", page.read_text("utf-8"))]
    code += [file.read_text("utf-8") for file in Path("examples").glob("*.py")]
    used = set(re.findall(r"\w+", " ".join([*code, *_in_reference()])))
    members = {path: re.fullmatch(r".*(?:\.[A-Z]\w*|\(\))\.(\w+)", path) for path in found}
    return {path: found[path] for path, x in members.items() if x is None or x[1] in used}


def _one_a_line(entries):
    lines = (f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    sys.path.insert(0, ".")
    print(f'{{"calls": {_one_a_line(_promised(calls()))}, "json": {_one_a_line(json_keys())}}}')
