"""``python -m rtm``."""

from rtm.cli import main

main()
