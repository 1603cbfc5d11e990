"""The ``rtm`` command."""

from rtm.cli.commands import main, program

__all__ = ["main", "program"]
