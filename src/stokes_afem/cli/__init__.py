"""The `stokes-afem` command."""

from stokes_afem.cli.commands import main

__all__ = ["main"]
