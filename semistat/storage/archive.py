"""The container: a zip of a JSON manifest, NumPy arrays and a checksum."""

import hashlib
import io
import json
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from semistat._errors import DataError

FORMAT = 1
MANIFEST, CHECKSUM = "manifest.json", "checksum.txt"
MAX_BYTES = 1_000_000_000
MANIFEST_SHARE = 20  # Parsed JSON can take about this many times the memory of its text.
_LONGEST_READ = 2**24  # This also bounds the zip's directory, which is read in one piece.
_CHUNK = 2**20
_ZIP_START, _ZIP_END, _END_SIZE, _FIRST_NAME = b"PK\x03\x04", b"PK\x05\x06", 22, 30
_PLAIN_DTYPE = r"[<|](b1|[iu][1248]|f[248]|c8|c16)"
_HEADER = re.compile(
    rf"\{{'descr': '(?P<dtype>{_PLAIN_DTYPE})', 'fortran_order': (?P<fortran>True|False), "
    r"'shape': \((?P<shape>[\d, ]{0,80})\), \} *\n"
)
_NPY_START = b"\x93NUMPY\x01\x00"


def damaged(detail: str) -> DataError:
    return DataError(f"The file was altered or damaged: {detail}.")


def newer(detail: str) -> DataError:
    return DataError(f"The file is newer than this release: {detail}. Upgrade semistat to open it.")


def write_archive(file: BinaryIO, manifest: Any, arrays: Mapping[str, np.ndarray]) -> None:
    text = json.dumps(manifest, allow_nan=False, separators=(",", ":")).encode()
    packed = ((name, _packed(array)) for name, array in arrays.items())
    write_members(file, chain([(MANIFEST, text)], packed))


def write_members(file: BinaryIO, members: Iterator[tuple[str, bytes]]) -> None:
    digest = hashlib.sha256()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members:
            digest.update(_heading(name, len(content)))
            digest.update(content)
            # A bare ZipInfo has a fixed date, so that one fit always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
        archive.writestr(zipfile.ZipInfo(CHECKSUM), digest.hexdigest())


def read_archive(path: Path, max_bytes: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The manifest and the arrays of a whole, unaltered file of a known format."""
    with _ShortReads(io.FileIO(path)) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _contents(archive, max_bytes)
        except DataError:
            raise
        except Exception as error:  # zipfile, zlib and json have a dozen ways to refuse.
            raise _diagnosis(file, error) from None


class _ShortReads(io.BufferedReader):
    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > _LONGEST_READ:
            raise zipfile.BadZipFile("its list of members is too long")
        return super().read(size)


def _contents(
    archive: zipfile.ZipFile, max_bytes: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    members = {member.filename: member for member in archive.infolist()}
    if MANIFEST not in members:
        raise zipfile.BadZipFile("it has no manifest")
    needed = max(
        sum(member.file_size for member in archive.infolist()),
        MANIFEST_SHARE * members[MANIFEST].file_size,
    )
    check_size(needed, max_bytes)
    contents = {MANIFEST: _unpacked(archive, members[MANIFEST])}
    manifest = json.loads(contents[MANIFEST])
    if not isinstance(manifest, dict) or manifest.get("format") != "semistat":
        raise _foreign()
    if type(version := manifest.get("format_version")) is not int or version < 1:
        raise damaged("it has no format version")
    if version > FORMAT:
        raise newer(f"it has format {version}, and the latest known here is {FORMAT}")
    if CHECKSUM not in members or len(members) < len(archive.infolist()):
        raise damaged("its checksum is missing, or a member is repeated")
    stated, digest = _unpacked(archive, members.pop(CHECKSUM)), hashlib.sha256()
    contents |= {name: _unpacked(archive, m) for name, m in members.items() if name != MANIFEST}
    for name, content in contents.items():
        digest.update(_heading(name, len(content)))
        digest.update(content)
    if stated != digest.hexdigest().encode():
        raise damaged("its contents do not match their checksum")
    del contents[MANIFEST]
    return manifest, {name: _array(name, content) for name, content in contents.items()}


def check_size(needed: int, max_bytes: int) -> None:
    if needed > max_bytes:
        raise DataError(
            f"The file is too large: it asks for {needed:,} bytes, and the limit is "
            f"{max_bytes:,}. If you trust it, pass a larger max_bytes."
        )


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytearray:
    """zipfile stops at the stated size, but only these two methods unpack a little at a time."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise damaged("a member is packed by an unknown method")
    content = bytearray()
    with archive.open(member) as stream:
        while chunk := stream.read(_CHUNK):
            content += chunk
    return content


def _heading(name: str, size: int) -> bytes:
    return f"{name}\n{size}\n".encode()


def _packed(array: np.ndarray) -> bytes:
    stream, little = io.BytesIO(), array.astype(array.dtype.newbyteorder("<"), copy=False)
    np.lib.format.write_array(stream, little, version=(1, 0), allow_pickle=False)
    return stream.getvalue()


def is_plain(dtype: Any) -> bool:
    """Whether an array of this dtype can be a member."""
    return isinstance(dtype, np.dtype) and bool(
        re.fullmatch(_PLAIN_DTYPE, dtype.newbyteorder("<").str)
    )


def _array(name: str, content: bytearray) -> np.ndarray:
    """`np.load` would allocate whatever the header asks for, and knows many more dtypes."""
    start = 10 + int.from_bytes(content[8:10], "little")
    header = _HEADER.fullmatch(content[10:start].decode("latin-1"))
    if header is None or not content.startswith(_NPY_START):
        raise damaged(f"{name[:40]!r} is not a plain array")
    shape, dtype = [int(n) for n in re.findall(r"\d+", header["shape"])], np.dtype(header["dtype"])
    if math.prod(shape) * dtype.itemsize != len(content) - start:
        raise damaged(f"{name[:40]!r} has not the size that it states")
    values = np.frombuffer(content, dtype, offset=start)
    # The layout in memory is kept, because the last digit of a product can depend on it.
    values = values.reshape(shape, order="F" if header["fortran"] == "True" else "C")
    return values.view(np.uint8) != 0 if dtype.kind == "b" else values


def _foreign() -> DataError:
    return DataError("The file is not a semistat file: ss.load opens only what fit.save wrote.")


def _diagnosis(file: BinaryIO, error: Exception) -> DataError:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(_FIRST_NAME + len(MANIFEST))
    file.seek(max(size - 100, 0))
    tail = file.read()
    ours = _ZIP_START.startswith(head[:4]) and MANIFEST.encode().startswith(head[_FIRST_NAME:])
    if ours and not tail[-_END_SIZE:].startswith(_ZIP_END):
        return DataError(f"The file is truncated: it ends early, after {size:,} bytes.")
    return damaged(str(error)[:200]) if ours or CHECKSUM.encode() in tail else _foreign()
