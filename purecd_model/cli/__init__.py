"""The `purecd` command. Its arguments are defined in `purecd_launcher`."""

from .commands import run

__all__ = ["run"]
