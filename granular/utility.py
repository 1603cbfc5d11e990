"""The shared utility function, here so that users' economies can call ``granular.crra``."""

from common.utility import crra

__all__ = ["crra"]
