"""Opens a saved fit. The format itself is declared in `semistat.results.saving`."""

from semistat.storage.loading import load

__all__ = ["load"]
