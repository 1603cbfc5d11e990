#!/usr/bin/env bash
# Install the last commit from a wheel and from a git URL, and run both commands' main jobs.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$root" source
"${PYTHON:-python3}" -m venv env
pip=(env/bin/pip --quiet --disable-pip-version-check)
export NUMBA_CACHE_DIR=$scratch/cache  # The second installation need not compile again.
for way in wheel git; do
    if [ "$way" = wheel ]; then
        "${pip[@]}" wheel --no-deps --wheel-dir dist ./source
        "${pip[@]}" install dist/*.whl
    else
        "${pip[@]}" uninstall --yes granular-economies
        "${pip[@]}" install "git+file://$scratch/source"
    fi
    env/bin/granular solve capital --out "$way-capital" --json | grep '"mean_capital": 2.39902'
    env/bin/rtm solve krusell-smith --out "$way-path" --json | grep '"mean_K": 39.7'
done
