#!/usr/bin/env bash
# Install the last commit from a wheel and from a git URL, and run both commands' main jobs.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$root" source
for way in wheel git; do
    "${PYTHON:-python3}" -m venv "$way"
    pip=("$way/bin/pip" --quiet --disable-pip-version-check)
    if [ "$way" = wheel ]; then
        "${pip[@]}" wheel --no-deps --wheel-dir dist ./source
        "${pip[@]}" install dist/*.whl
    else
        "${pip[@]}" install "git+file://$scratch/source"
    fi
    "$way/bin/granular" solve capital --out "$way-capital" --json | grep '"mean_capital": 2.39902'
    "$way/bin/rtm" solve krusell-smith --out "$way-path" --json | grep '"mean_K": 39.7'
done
