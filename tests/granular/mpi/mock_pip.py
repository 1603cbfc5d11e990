"""Stands in for pip in the installer's tests: it leaves the files that the installer reads."""

import json
import os
import shutil
import sys
from pathlib import Path

SITE = Path(__file__).parent


def make_petsc(folder, compiler, *, minor, wide):
    files = {
        "include/petscconf.h": "#define PETSC_USE_64BIT_INDICES 1" if wide else "",
        "include/petscversion.h": (
            f"#define PETSC_VERSION_MAJOR 3\n#define PETSC_VERSION_MINOR {minor}"
        ),
        "lib/petsc/conf/petscvariables": f"CC = {compiler}",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")


def install(name):
    if name == os.environ.get("BREAK_AT"):
        sys.exit(1)
    options = os.environ.get("PETSC_CONFIGURE_OPTIONS", "")
    petsc = os.environ.get("PETSC_DIR", str(SITE / "petsc"))
    for folder in (name, f"{name}-1.dist-info"):
        (SITE / folder).mkdir()
    (SITE / f"{name}-1.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    (SITE / name / "__init__.py").write_text(
        f"def get_config(): return {{'PETSC_DIR': {petsc!r}}}\n"
        f"def get_petsc_dir(): return {petsc!r}\n"
    )
    if name == "mpich":
        Path(sys.prefix, "bin/mpicc").touch(0o755)
    if name == "petsc":
        compiler = os.environ.get("MPICC") or shutil.which("mpicc")
        make_petsc(SITE / name, compiler, minor=22, wide="64-bit" in options)
    with open("pip.log", "a") as log:
        how = f"MPICC={os.environ.get('MPICC')} {options} {' '.join(sys.argv[1:])}"
        print(json.dumps([name, how]), file=log)


def uninstall(name):
    for folder in (name, f"{name}-1.dist-info"):
        shutil.rmtree(SITE / folder)
    if name == "mpich":
        Path(sys.prefix, "bin/mpicc").unlink()


if __name__ == "__main__":
    action, *names = (word.partition("==")[0] for word in sys.argv[1:] if word[0] != "-")
    for name in ["granular_economies"] if "--editable" in sys.argv else names:
        if action == "uninstall":
            uninstall(name)
        elif not (SITE / name).exists():
            install(name)
