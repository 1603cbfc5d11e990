"""``python -m granular``."""

from granular.cli.commands import main

main()
