"""Reading text and JSON as people save them, and writing files whole or not at all."""

import codecs
import io
import json
import math
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seqmodels.errors import InputError, shortage
from seqmodels.io.guard import AnyPath as AnyPath
from seqmodels.io.guard import check_spares_inputs, is_stream, note_input
from seqmodels.io.json_faults import explain
from seqmodels.problem.sizes import MAX_JSON_BYTES, MAX_NESTING, check_memory, check_size

STANDARD_INPUT = "-"

_NOT_JSON = (
    ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq", ".gz", ".zip", ".html",
    ".pdf", ".png", ".svg",
)  # fmt: skip
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: object) -> Path:
    """A caller's argument as a path, or an InputError."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"a path is needed here, not this {type(path).__name__}; name a file")
    return Path(path)


@dataclass(frozen=True)
class AlreadyRead(os.PathLike[str]):
    """A path with its content, for a pipe, which can be read only once."""

    path: AnyPath
    content: bytes

    def __fspath__(self) -> str:
        return os.fspath(self.path)


def name_of(path: AnyPath) -> str:
    """A path as messages name it."""
    return "standard input" if _is_standard_input(path) else os.fspath(path)


def _is_standard_input(path: AnyPath) -> bool:
    return str(as_path(path)) == STANDARD_INPUT


def read_bytes(path: AnyPath, most: int) -> bytes:
    """The content, of at most that many bytes, of a file, a pipe or standard input."""

    def check(size: int, copies: int) -> None:
        check_size(f"bytes in {name_of(path)}", size, most, "split the file")
        check_memory(f"reading {name_of(path)}", copies * size, "split the file")

    if isinstance(path, AlreadyRead):
        check(len(path.content), 0)
        return path.content
    piped = _is_standard_input(path)
    if piped and sys.stdin is None:
        raise InputError("standard input is closed; give a file's path")
    with suppress(io.UnsupportedOperation):  # a stream in memory has no descriptor
        note_input(sys.stdin.fileno() if piped else path, "standard input" if piped else None)
    try:
        with nullcontext(sys.stdin.buffer) if piped else open(path, "rb") as file:
            if not piped and Path(path).is_file():
                check(os.fstat(file.fileno()).st_size, 1)
                return file.read()
            content = bytearray()
            while chunk := file.read(2**22):
                content += chunk
                check(len(content), 2)
            return bytes(content)
    except OSError as error:
        raise InputError(f"{name_of(path)}: {error.strerror}; check the path") from None


@contextmanager
def read_with(kind: str, package: str) -> Iterator[None]:
    """Turn the failures of an optional package that reads a kind of file into input errors."""
    try:
        yield
    except ImportError:
        raise InputError(f"reading {kind} needs {package}; run: pip install {package}") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own family of errors for a damaged file
        raise InputError(f"this is not a readable {kind} file ({error}); save it again") from None


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def read_text(path: AnyPath, most: int = MAX_JSON_BYTES) -> str:
    content = read_bytes(path, most)
    try:
        return content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        place = f"{name_of(path)}, line {line}"
        raise InputError(f"{place}: this is not UTF-8 text; save it as UTF-8") from None


def read_json(path: AnyPath, most: int = MAX_JSON_BYTES) -> Any:
    suffix = as_path(path).suffix.lower()
    try:
        return parse_json(read_text(path, most), name_of(path))
    except InputError:
        if suffix in _NOT_JSON and Path(path).is_file():
            raise InputError(f"{path}: this is a {suffix} file; give a JSON file here") from None
        raise


def parse_json(text: str, place: str) -> Any:
    """JSON without repeated keys, which would silently lose a value, or deep nesting."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    raise InputError(f"{place}: the key {key!r} is given twice; keep one")
                seen.add(key)
        return found

    too_deep = InputError(f"{place}: lists and objects nest past {MAX_NESTING} levels; flatten it")
    if not text.strip():
        raise InputError(f"{place}: the file is empty; give one with JSON in it")
    check_memory(f"{place}: reading this JSON", 6 * len(text), "split the file")
    try:
        value = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{place}: {explain(error, place)}") from None
    except RecursionError:
        raise too_deep from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{place}: a number has thousands of digits; shorten it") from None
    level = [value]
    for _ in range(MAX_NESTING + 1):
        holders = (v.values() if isinstance(v, dict) else v for v in level)
        level = [v for h in holders if h and not isinstance(h, str | int | float) for v in h]
        level = [v for v in level if isinstance(v, list | dict)]
        if not level:
            return value
    raise too_deep


def check_format(document: Any, newest: int, what: str) -> None:
    """Refuse a document of a format that this release does not know. Without one it is format 1."""
    if not isinstance(document, dict):
        raise InputError(f"{what} is a JSON object; put its keys between braces")
    version = document.get("format", 1)
    if isinstance(version, str):
        raise InputError(f"format is the text {version!r}; give a number, as {newest}")
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(
            f"format is {version!r} and this release reads {what} up to format {newest}; "
            "correct it or upgrade seqmodels"
        )


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: NumPy values become plain ones, and infinities and NaN become null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_writable(path: AnyPath) -> None:
    """Refuse, before the work is done, a path that cannot be written."""
    given = as_path(path)
    with writing_to(path):
        if given.is_dir():
            raise InputError(f"{path}: this is a folder; give a file name")
        places = [given] if given.exists() else []
        if not is_stream(given):  # a file is replaced by another, made in the same folder
            places.append(
                Path(os.path.realpath(given)).parent if given.is_symlink() else given.parent
            )
            if not places[-1].is_dir():
                raise InputError(f"{path}: the folder {places[-1]} does not exist; create it")
    if not all(os.access(place, os.W_OK) for place in places):
        raise InputError(f"{path}: no permission to write here; choose another place")


@contextmanager
def writing_to(path: AnyPath) -> Iterator[None]:
    """Turn a failure to write, such as a full disk, into one message that names the file."""
    try:
        yield
    except OSError as error:
        fix = "make room, or choose another place" if shortage(error) else "choose another place"
        raise InputError(f"{path}: {error.strerror or error}; {fix}") from None


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """A scratch path with the same suffix, which replaces `path` if the block succeeds."""
    check_writable(path)
    check_spares_inputs(path)
    with writing_to(path):
        if is_stream(path):
            yield Path(path)
            return
        target = Path(os.path.realpath(path))
        scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
        try:
            yield scratch
            with open(scratch, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_atomic(path: AnyPath, content: str | bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def check_json_path(path: AnyPath) -> None:
    if (suffix := as_path(path).suffix.lower()) in _NOT_JSON:
        raise InputError(f"{path}: this is written as JSON, not as {suffix}; end the name in .json")


def write_json(path: AnyPath, value: Any, indent: int | None = 1) -> None:
    check_json_path(path)
    write_atomic(path, to_json(value, indent) + "\n")
