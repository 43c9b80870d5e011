"""Writing a file so that a failure leaves the old one whole."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def checked_destination(path: str | os.PathLike[str], example: str) -> Path:
    """Fails now, and not after long work, if the file has nowhere to go."""
    destination = Path(path).expanduser().resolve()
    if destination.is_dir():
        raise IsADirectoryError(
            f"{str(path)!r} is a folder. Give a file name, such as {example!r}."
        )
    if not destination.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(destination.parent)!r} does not exist.")
    return destination


@contextmanager
def replacing(destination: Path) -> Iterator[Path]:
    """A draft beside the destination, which takes its place once it is complete and on disk."""
    draft = destination.with_name(f".semistat-{uuid.uuid4().hex}.tmp")
    try:
        draft.touch()
        if destination.exists():  # First, so that a private file's successor is never less so.
            draft.chmod(destination.stat().st_mode | stat.S_IWUSR)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if destination.exists():
            draft.chmod(destination.stat().st_mode)
        os.replace(draft, destination)
    finally:
        draft.unlink(missing_ok=True)
