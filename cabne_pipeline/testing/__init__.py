"""Conformance checks for plug-in authors."""
