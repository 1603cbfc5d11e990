#!/usr/bin/env bash
# Run the main jobs with the oldest Python and dependencies that we allow, and with the newest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
conda=${CONDA:-$(command -v micromamba mamba conda | head -n 1)}
[ -n "$conda" ] || { echo "This needs micromamba, mamba or conda, to get other Pythons." >&2; exit 1; }
cd "$scratch"
git clone --quiet "$root" source

# The lower bounds of pyproject.toml, as exact versions.
sed -n '/^dependencies/,/^]/s/^ *"\([a-z-]*\)>=\([0-9.]*\)",$/\1==\2/p' source/pyproject.toml >oldest.txt
grep -q '^numba==' oldest.txt
: >newest.txt

check() {
    local age=$1 python=$2
    "$conda" create --quiet --yes --prefix "$scratch/$age" --override-channels --channel conda-forge \
        "$python" pip >/dev/null
    git clone --quiet source "$age-source"
    "$age/bin/pip" install --quiet --disable-pip-version-check --only-binary numba,llvmlite \
        --constraint "$age.txt" "./$age-source" pytest hypothesis
    "$age/bin/python" -c 'import sys, numba; print(sys.version.split()[0], "with Numba", numba.__version__)'
    "$age/bin/granular" compare capital --set n_groups=3 --out "$age-scores" >/dev/null
    "$age/bin/granular" solve capital --out "$age-capital" --json | grep '"mean_capital": 2.39902'
    "$age/bin/rtm" solve krusell-smith --out "$age-path" --json | grep '"mean_K": 39.7'
    cd "$age-source"
    "../$age/bin/python" -m pytest --quiet --disable-warnings -m "not slow" \
        tests/common tests/released tests/test_saved.py
}

(check oldest python=3.11) >oldest.log 2>&1 &
oldest=$!
status=0
(check newest python) >newest.log 2>&1 &
wait $! || status=1
wait $oldest || status=1
cat oldest.log newest.log
exit $status
