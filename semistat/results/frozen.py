"""The base of every result: it cannot be changed once made."""

from typing import Any


class Frozen:
    """Private attributes may be set; public ones are properties that return copies."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results are immutable: {name!r} cannot be set.")
        super().__setattr__(name, value)
