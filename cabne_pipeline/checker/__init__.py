"""Computes every ε of kind `bound` or `proof`, from the auction, the profile and hints.

The files follow docs/checker.md, which states the assumptions and proves the theorems. `check.py`
puts three arguments together:

    values/      Which finitely many values cover all values?
    bids/        What can any bid in a box earn?
    integrals/   How far can a sum over scenarios be from the expectation?
"""
