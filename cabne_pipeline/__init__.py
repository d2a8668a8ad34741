"""Compute and certify Bayes-Nash equilibria of combinatorial auctions.

`solve` searches for an equilibrium, `certify` computes the ε of a profile, and `report` gives its
revenue and efficiency. The stub beside this file lists all public names. They load on first use,
so that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
