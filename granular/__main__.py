"""``python -m granular``."""

from granular.cli import main

main()
