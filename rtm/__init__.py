"""Discrete-time economies with aggregate risk, solved globally by repeated transitions.

>>> import rtm
>>> solution = rtm.solve(rtm.models.KrusellSmith(), periods=1100)
>>> solution.converged
True
"""

import importlib.util
import os

import lazy_loader

# Python looks beside a script first, so a user's common.py would silently stand in for ours.
_found = getattr(importlib.util.find_spec("common"), "origin", None) or "A folder named common"
_ours = os.path.join(os.path.dirname(os.path.dirname(__file__)), "common", "__init__.py")
if os.path.realpath(_found) != os.path.realpath(_ours):
    raise ImportError(f"{_found} hides the package common, which {__name__} needs. Rename it.")

# The public names are listed in __init__.pyi, and imported on first use so that --help is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
