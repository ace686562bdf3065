"""The ``opdemult`` command: a thin layer over batch/ and the methods."""

from opdemult.cli.program import main

__all__ = ["main"]
