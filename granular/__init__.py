"""Continuous-time economies of finitely many groups, solved exactly.

>>> import granular
>>> solution = granular.solve(granular.CapitalEconomy(n_groups=7))
>>> round(granular.moments(solution)["mean_capital"], 6)
2.399028
"""

import lazy_loader

# The public names are listed in __init__.pyi, and imported on first use so that --help is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
