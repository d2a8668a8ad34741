"""Tests of what a plug-in claims of its rule. Trials can refute a claim, but not prove it."""
