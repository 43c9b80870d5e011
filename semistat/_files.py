"""Writing a file so that a failure leaves the old one whole."""

import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def checked_destination(path: str | os.PathLike[str], example: str) -> Path:
    """Fails now, and not after long work, if the file has nowhere to go."""
    destination = Path(path).expanduser()
    if destination.is_dir():
        raise IsADirectoryError(
            f"{str(path)!r} is a folder. Give a file name, such as {example!r}."
        )
    if _is_stream(destination):
        return destination
    if not (destination := destination.resolve()).parent.is_dir():
        raise FileNotFoundError(f"The folder {str(destination.parent)!r} does not exist.")
    return destination


@contextmanager
def replacing(destination: Path) -> Iterator[Path]:
    """A draft, which takes the destination's place once it is complete and on disk.

    A pipe, a device, or a file whose owner cannot be kept is filled from the draft instead.
    """
    is_stream = _is_stream(destination)
    folder = Path(tempfile.gettempdir()) if is_stream else destination.parent
    draft = folder / f".semistat-{uuid.uuid4().hex}.tmp"
    old = destination.stat() if destination.exists() else None
    try:
        draft.touch(0o666 if old is None else 0o600)  # A private file's successor is never less so.
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if old is None or (not is_stream and _took_identity(draft, old)):
            os.replace(draft, destination)
        else:
            with draft.open("rb") as source, destination.open("wb") as target:
                shutil.copyfileobj(source, target)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _took_identity(draft: Path, old: os.stat_result) -> bool:
    """Give the draft the old file's owner, group and mode, if that is permitted."""
    new = draft.stat()
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        try:
            os.chown(draft, old.st_uid, old.st_gid)
        except OSError:
            return False
    draft.chmod(stat.S_IMODE(old.st_mode))
    return True
