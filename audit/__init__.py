"""Certificates against exact enumeration, and the tests against deliberate faults.

There are three families of random cases. The XOR sales of `cases.py` have one to four bids,
built-in rules and plug-ins, atoms, ties, reserves, extra bundles, unequal scales and rare types.
Their ε may lie neither below the loss nor more than the target above it. `formats.py` has the other
formats, and `dependence.py` has correlation, common values and non-linear utilities.

The XOR sales are summed exactly, so the margins for sampling have tests of their own, and
`benchmarks/coverage.py` measures them. `property_tests/test_hints.py` gives the checker bad hints.
"""
