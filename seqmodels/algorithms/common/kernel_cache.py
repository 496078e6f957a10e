"""What the cache of a module's kernels is keyed on.

Numba keys its cache on a kernel's own file, though the routines, constants and types that are
compiled into it come from others. So the digest of all that a module imports goes into the name.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from seqmodels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """The source of a module of this package, and the names that it imports at its top."""
    try:
        source = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py").read_bytes()
    except OSError:  # a folder, or a name within a module
        return b"", ()
    names = []
    for parent, members in _IMPORT.findall(source):
        names.append(f"seqmodels{parent.decode()}")
        names += [f"seqmodels{parent.decode()}.{m}" for m in re.findall(r"\w+", members.decode())]
    return source, tuple(names)


@cache
def digest(module: str) -> str:
    """Of the source of the module, and of all of this package that it imports, however far."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _read(name)[1]
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(found))).hexdigest()[:12]
