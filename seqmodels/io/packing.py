"""Compressed files and zip archives, measured before they are unpacked."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from seqmodels.errors import InputError
from seqmodels.problem.sizes import MAX_FILE_BYTES, check_memory, check_size

ZIP_START = b"PK\x03\x04"
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
TABLE_SUFFIXES = (
    ".csv", ".tsv", ".tab", ".psv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq",
    *PACKED_SUFFIXES,
)  # fmt: skip

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CHUNK_BYTES = 2**24
_MEMORY_PER_BYTE = 2  # the least that reading any text takes
_MOST_LAYERS = 3


def unpacked(content: bytes, notes: list[str]) -> bytes:
    """The file inside, or the content itself if it is not packed. A workbook stays as it is."""
    for _ in range(_MOST_LAYERS):
        inner = _from_zip(content, notes) if content.startswith(ZIP_START) else _inflated(content)
        if inner is None:
            return content
        content = inner
    raise InputError("archives lie within archives here; unpack the file")


def _inflated(content: bytes) -> bytes | None:
    for kind, (start, opener) in _COMPRESSIONS.items():
        if not re.match(start, content):
            continue
        try:
            size = 0
            with opener(io.BytesIO(content)) as file:  # these formats state no size to rely on
                while chunk := file.read(_CHUNK_BYTES):
                    size += len(chunk)
                    _check_unpacked(size)
            with opener(io.BytesIO(content)) as file:
                return file.read(size)
        except _DAMAGE:
            raise InputError(f"the {kind} file is damaged; compress it again") from None
    return None


def _from_zip(content: bytes, notes: list[str]) -> bytes | None:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return None
            if "mimetype" in archive.namelist():
                raise InputError("this is an OpenDocument file; save it as xlsx or CSV")
            member = archive.getinfo(_table_among(archive.namelist(), notes))
            _check_unpacked(member.file_size)
            with archive.open(member) as file:
                return file.read(member.file_size)
    except RuntimeError:
        raise InputError("the zip archive has a password or a rare format; unpack it") from None
    except _DAMAGE:
        raise InputError("this is not a readable xlsx file or zip archive; save it again") from None


def _table_among(names: list[str], notes: list[str]) -> str:
    """The one table in an archive. Folders and what a file manager adds do not count."""
    files = [name for name in names if not re.search(r"/$|(^|/)(\.[^/]|__MACOSX/)", name)]
    suffixes = set(TABLE_SUFFIXES) - {".txt"}
    tables = [name for name in files if PurePosixPath(name).suffix.lower() in suffixes] or files
    if len(tables) != 1:
        found = ", ".join(map(repr, tables[:10])) or "no file"
        raise InputError(f"the zip archive holds {found}; unpack it, and give one table")
    if others := [repr(name) for name in files if name != tables[0]]:
        notes.append(f"{tables[0]!r} is read, and not {', '.join(others[:10])}")
    return tables[0]


def _check_unpacked(size: int) -> None:
    check_size("unpacked bytes", size, MAX_FILE_BYTES, "split the file")
    what = f"a file that unpacks to {size:,} bytes or more"
    check_memory(what, _MEMORY_PER_BYTE * size, "split the file")
