"""Certificates against exact enumeration, and the tests against deliberate faults."""
