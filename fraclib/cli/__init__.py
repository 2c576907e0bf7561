"""The ``fraclib`` command."""

from fraclib.cli.arguments import main

__all__ = ["main"]
