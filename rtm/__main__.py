"""``python -m rtm``."""

from rtm.cli.commands import main

main()
