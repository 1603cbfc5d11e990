"""Discrete-time economies with aggregate risk, solved globally by repeated transitions.

>>> import rtm
>>> solution = rtm.solve(rtm.models.KrusellSmith(), periods=1100)
>>> solution.converged
True
"""

import lazy_loader

# The public names are listed in __init__.pyi, and imported on first use so that --help is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
