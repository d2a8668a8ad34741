"""Compiled code: its decorators, its cache, and the threads that run it."""
