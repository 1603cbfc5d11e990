"""The shared errors, here so that users can catch them as ``rtm.InputError`` and so on."""

from common.errors import *  # noqa: F403
