"""Separation methods. Each composes operators, calls a solver and returns a Separation."""
