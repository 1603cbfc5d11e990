#!/usr/bin/env bash
# Set up MPI, PETSc and their Python bindings in a virtual environment, and try them on two ranks.
set -euo pipefail

usage() {
    cat <<'END'
Usage: install_petsc.sh [--site-mpi] [--64-bit-indices] [--rebuild] [VENV]

Install mpi4py, PETSc and petsc4py into VENV (default: the project's .venv), making it if need be.
What is already there and fits the request is left alone. Compiling takes about ten minutes.
Unless you need your site's MPI or 64-bit indices, environment.yml is quicker.

  --site-mpi        Use the mpicc on PATH, not the MPICH wheel. Do so on a cluster.
  --64-bit-indices  Allow more than 2**31 unknowns, at the cost of more memory.
  --rebuild         Replace what is installed, as after a change of the site's MPI.

Environment:
  MPICC                    The site's MPI compiler. Implies --site-mpi.
  PETSC_DIR, PETSC_ARCH    The site's PETSc. It is used with the MPI that it was built with.
  PETSC_CONFIGURE_OPTIONS  Further options for PETSc's configure, such as --with-blaslapack-dir.
  MPIEXEC                  The launcher for the closing test, such as "srun --mpi=pmix".
  PYTHON                   The Python that makes a new VENV (default: python3).
END
}

say() { echo "install_petsc: $*"; }
die() { echo "install_petsc: $*" >&2; exit 1; }
misuse() { echo "install_petsc: $* See --help." >&2; exit 2; }

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
venv="" site_mpi=false wide=false rebuild=false
for argument in "$@"; do
    case $argument in
        --site-mpi) site_mpi=true ;;
        --64-bit-indices) wide=true ;;
        --rebuild) rebuild=true ;;
        -h | --help) usage; exit ;;
        -*) misuse "There is no option $argument." ;;
        *) [ -z "$venv" ] || misuse "Name one environment only."; venv=$argument ;;
    esac
done
venv=${venv:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

# These read an installed PETSc from its files: login nodes often forbid starting MPI.
is_petsc() { [ -f "$1/include/petscconf.h" ]; }
is_wide() { grep -q '^#define PETSC_USE_64BIT_INDICES' "$1/include/petscconf.h"; }
compiler_of() { sed -n 's/^CC *= *\([^ ]*\).*/\1/p' "$1/lib/petsc/conf/petscvariables"; }
series_of() {
    awk '$1 == "#define" && $2 == "PETSC_VERSION_MAJOR" { major = $3 }
         $1 == "#define" && $2 == "PETSC_VERSION_MINOR" { print major "." $3 }' \
        "$1/include/petscversion.h"
}

# What was asked for. An empty $mpicc means the MPI that is installed, or else the wheel.
mpicc=${MPICC:-} site_petsc=""
if [ -n "${PETSC_DIR:-}" ]; then
    site_petsc=$PETSC_DIR/${PETSC_ARCH:-}
    is_petsc "$site_petsc" ||
        die "PETSC_DIR and PETSC_ARCH lead to $site_petsc, which holds no built PETSc." \
            "Correct them, or unset them to compile one."
    series=$(series_of "$site_petsc")
    if [ "${series%.*}" -eq 3 ] && [ "${series#*.}" -lt 21 ]; then
        die "The PETSc in $site_petsc is $series, which is too old: 3.21 or newer is needed." \
            "Choose another, or unset PETSC_DIR to compile one."
    fi
    if $wide && ! is_wide "$site_petsc"; then
        die "The PETSc in $site_petsc has 32-bit indices. Choose another, or unset PETSC_DIR."
    fi
    mpicc=${mpicc:-$(compiler_of "$site_petsc")}
else
    unset PETSC_DIR PETSC_ARCH
fi
if $site_mpi; then mpicc=${mpicc:-mpicc}; fi
if [ -n "$mpicc" ]; then
    # An active environment puts the wheel's mpicc first, and that is not the site's.
    site_path=""
    while IFS= read -r -d : folder; do
        [ "$folder" -ef "$venv/bin" ] || site_path+=${site_path:+:}$folder
    done <<<"$PATH:"
    found=$(PATH=$site_path command -v "$mpicc") ||
        die "Cannot find the MPI compiler $mpicc. Load the site's MPI module, or set MPICC."
    mpicc=$found
    [[ $mpicc == /* ]] || mpicc=$PWD/$mpicc
    if [ "$mpicc" -ef "$venv/bin/mpicc" ]; then mpicc=""; fi
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

links() { "$compiler" "$scratch/$1.c" -o "$scratch/$1" "${@:2}" >/dev/null 2>&1; }

# Fail in a second, not minutes into a build.
check_tools() {
    local compiler=${mpicc:-${MPICH_CC:-cc}} libraries
    echo 'int main(void) { return 0; }' >"$scratch/plain.c"
    links plain ||
        die "A working C compiler is needed, and $compiler is not one." \
            "On Debian or Ubuntu: apt-get install gcc libc6-dev"
    [ -z "$site_petsc" ] || return 0
    command -v make >/dev/null || die "make is needed. On Debian or Ubuntu: apt-get install make"
    [[ $venv != *[[:space:]]* ]] || die "PETSc cannot be built under a path with spaces: $venv"
    # Whoever names a BLAS knows better than this search.
    [[ ${PETSC_CONFIGURE_OPTIONS:-} != *blas* && -z ${MKLROOT:-} ]] || return 0
    echo 'char dgemm_(void), dgetrf_(void); int main(void) { return dgemm_() + dgetrf_(); }' \
        >"$scratch/blas.c"
    for libraries in "-llapack -lblas" -lopenblas -lflexiblas "-framework Accelerate" ""; do
        # shellcheck disable=SC2086
        if links blas $libraries; then return 0; fi
    done
    die "PETSc needs BLAS and LAPACK. On Debian or Ubuntu: apt-get install libopenblas-dev." \
        "Or set PETSC_CONFIGURE_OPTIONS=--with-blaslapack-dir=DIR."
}

if [ ! -x "$venv/bin/python" ]; then
    check_tools
    say "Making $venv"
    "${PYTHON:-python3}" -m venv "$venv"
fi
venv=$(CDPATH='' cd -- "$venv" && pwd)
python=$venv/bin/python
# As activation does: the wheel's mpicc must come before any other.
export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH

pip() { "$python" -m pip --disable-pip-version-check "$@"; }
# Cached wheels are linked to the MPI and PETSc of whichever environment built them.
compile() { pip install --no-cache-dir "$@"; }
has() { "$python" -I -c "import importlib.metadata as m; m.version('$1')" 2>/dev/null; }
remove() {
    local package
    for package in "$@"; do
        if has "$package"; then pip uninstall --quiet --yes "$package"; fi
    done
}

# The PETSc that petsc4py was built for, or else the one that an interrupted run left.
installed_petsc() {
    "$python" -I 2>/dev/null <<'END' || true
try:
    import petsc4py as package
except ImportError:
    import petsc as package
config = package.get_config()
print(config["PETSC_DIR"] + "/" + config.get("PETSC_ARCH", ""))
END
}

fits() {
    is_petsc "$1" || return 1
    if $wide && ! is_wide "$1"; then return 1; fi
    if [ -n "$site_petsc" ]; then
        [ "$1" -ef "$site_petsc" ]
    else
        [ -z "$mpicc" ] || [ "$(command -v "$(compiler_of "$1")")" -ef "$mpicc" ]
    fi
}

petsc=$(installed_petsc)
if [ -z "$petsc" ] || $rebuild || ! fits "$petsc"; then stale=true; else stale=false; fi
if [ -z "$mpicc" ] && is_petsc "$petsc"; then
    # Stay with the site's MPI once it was chosen, even if this run does not name it.
    earlier=$(command -v "$(compiler_of "$petsc")" || true)
    if ! has mpich && [ -n "$earlier" ]; then mpicc=$earlier; fi
fi
if [ -z "$site_petsc" ] && ! has petsc && fits "$petsc"; then
    # Likewise with the site's PETSc.
    site_petsc=$petsc
    export PETSC_DIR=${petsc%/*} PETSC_ARCH=${petsc##*/}
fi

has granular-economies || pip install --quiet --editable "$root"

if ! $stale && has mpi4py && has petsc4py && { [ -n "$mpicc" ] || has mpich; }; then
    say "Already installed in $venv"
else
    check_tools
    "$python" -I -c 'import os, sys, sysconfig
sys.exit(not os.path.isfile(sysconfig.get_path("include") + "/Python.h"))' ||
        die "Python's C headers are needed. On Debian or Ubuntu: apt-get install python3-dev"
    if $stale; then remove petsc4py petsc mpi4py; fi
    pip install --quiet setuptools wheel cython

    if [ -n "$mpicc" ]; then
        say "Using the MPI of $mpicc"
        export MPICC=$mpicc
        remove mpich
        has mpi4py || compile --no-binary mpi4py mpi4py
    else
        say "Using the MPICH wheel. On a cluster, pass --site-mpi instead."
        unset MPICC
        pip install --quiet mpich mpi4py
    fi

    if [ -n "$site_petsc" ]; then
        series=$(series_of "$PETSC_DIR")
    else
        if ! has petsc; then
            # Configure would pick up any nvcc, or the Fortran and C++ wrappers of another MPI.
            options="--with-cuda=0 --with-cudac=0 --with-cxx=0 --with-fc=0 --with-x=0 --COPTFLAGS=-O2"
            if $wide; then options+=" --with-64-bit-indices=1"; fi
            say "Compiling PETSc, which takes several minutes"
            PETSC_CONFIGURE_OPTIONS="$options ${PETSC_CONFIGURE_OPTIONS:-}" compile petsc
        fi
        series=$(series_of "$("$python" -I -c 'import petsc; print(petsc.get_petsc_dir())')")
    fi

    if ! has petsc4py; then
        say "Compiling petsc4py for PETSc $series"
        # It only forwards calls, so optimising it further would just lengthen the build.
        CFLAGS="-O1 -g0 ${CFLAGS:-}" compile --no-build-isolation --no-deps "petsc4py==$series.*"
    fi
fi

if [ -n "${MPIEXEC:-}" ]; then
    read -r -a launcher <<<"$MPIEXEC"
elif [ -n "$mpicc" ] && [ -x "$(dirname "$mpicc")/mpiexec" ]; then
    launcher=("$(dirname "$mpicc")/mpiexec")
else
    launcher=(mpiexec)
fi
cat >"$scratch/two_ranks.py" <<'END'
import sys

from mpi4py import MPI
from petsc4py import PETSc

vector = PETSc.Vec().createMPI((1, PETSc.DECIDE), comm=MPI.COMM_WORLD)
vector.set(1.0)
if vector.sum() != 2:
    sys.exit("Each process is alone: the launcher belongs to another MPI.")
if MPI.COMM_WORLD.rank == 0:
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    bits = 8 * PETSc.IntType().itemsize
    print(f"PETSc {version}, {bits}-bit indices, {MPI.get_vendor()[0]}: 2 ranks work.")
END
MPIEXEC_TIMEOUT=${MPIEXEC_TIMEOUT:-120} "${launcher[@]}" -n 2 "$python" "$scratch/two_ranks.py" ||
    die "The packages are installed, but did not run under '${launcher[*]} -n 2'." \
        "Name the right launcher in MPIEXEC, or pass --rebuild if the MPI has changed."
