"""The ``granular`` command."""

from granular.cli.commands import main, program

__all__ = ["main", "program"]
