"""A user's own code: carrying it to another process, and noticing that it has changed."""

from __future__ import annotations

import ast
import hashlib
import importlib.util
import io
import pickle
import secrets
import symtable
import sys
import sysconfig
import tempfile
import types
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from seqmodels.errors import InputError, suggest
from seqmodels.io.code import check_reference, is_reference
from seqmodels.io.files import read_bytes
from seqmodels.problem.models import ChoiceModel, CustomModel, is_told_by_keys
from seqmodels.programs.mip.variants import check_name

_MAX_SOURCE_BYTES = 2**24
_LIBRARY = (sysconfig.get_path("stdlib"), "built-in", "frozen")


@dataclass(frozen=True)
class SourceFile:
    """FILE.py:FUNCTION as it stood when the work began. It is never run in the caller."""

    path: Path
    source: bytes
    function: str

    def reference(self) -> str:
        """FILE.py:FUNCTION here, in a copy if the file is missing or has been edited since."""
        path = self.path
        if not path.is_file() or path.read_bytes() != self.source:
            path = Path(tempfile.mkdtemp()) / path.name
            path.write_bytes(self.source)
        return f"{path}:{self.function}"


def portable(code: Any, role: str = "formulation") -> Any:
    """A formulation or method, checked as far as it can be without running it, fit to travel."""
    if role == "formulation":
        check_name(code)
    if not is_reference(code):
        return code
    check_reference(code, role)
    file, _, function = code.rpartition(":")
    source = read_bytes(file, _MAX_SOURCE_BYTES)
    try:
        names = symtable.symtable(importlib.util.decode_source(source), file, "exec")
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{role} {code}: {error}; correct its code") from None
    if function not in (known := names.get_identifiers()) and b"import *" not in source:
        raise InputError(f"{file} has no function {function!r}; {suggest(function, known)}")
    return SourceFile(Path(file).resolve(), source, function)


def dumps(work: object, codes: Iterable[Any]) -> bytes:
    """Pickle work together with these functions and classes, which a cluster cannot import."""
    homes = {getattr(c.func if isinstance(c, partial) else c, "__module__", "") for c in codes}
    homes = (homes & sys.modules.keys()) - cloudpickle.list_registry_pickle_by_value()
    by_value = [module for module in map(sys.modules.get, homes) if _is_own(module)]
    for module in by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(work)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"a model, method, formulation or option cannot be sent to another process ({error}); "
            "open files and connections inside the function that uses them"
        ) from None
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)


def code_of(model: ChoiceModel) -> list[Any]:
    """What a model consists of beyond its keys."""
    if type(model) is CustomModel:
        return [model.probabilities]
    return [] if is_told_by_keys(model) else [model]


def fingerprint(value: object) -> str:
    """A digest that is the same in every session, until the value or the code it uses changes."""
    stream = io.BytesIO()
    try:
        _Describer(stream).dump(value)
    except Exception:  # what cannot be described is taken to have changed
        return secrets.token_hex(12)
    return hashlib.sha256(stream.getvalue()).hexdigest()[:24]


class _Describer(pickle.Pickler):
    """Pickles a user's code by what it does, leaving out file names and line numbers."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=4)
        self.fast = True  # no memo: equal values then give equal bytes, shared or not
        self._seen: set[object] = set()

    def persistent_id(self, value: Any) -> Any:
        match value:
            case set() | frozenset():
                return sorted(map(fingerprint, value))
            case SourceFile():
                return [value.source, value.function, self._imported_by(value.source)]
            case types.CodeType():
                return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable]
            case types.ModuleType():
                return [value.__name__, self._module_source(value.__name__)]
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return [value.fget]
            case types.FunctionType() | type() if _is_own(sys.modules.get(value.__module__)):
                if value in self._seen:
                    return [value.__qualname__]
                self._seen.add(value)
                return _class_parts(value) if isinstance(value, type) else _function_parts(value)
            case types.FunctionType() if "<" in value.__qualname__:  # a library's closure
                return [value.__qualname__, value.__code__, _closure(value)]
        return None

    def _imported_by(self, source: bytes) -> list[object]:
        names = []
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
        return [self._module_source(name) for name in names]

    def _module_source(self, name: str) -> object:
        """The text of a user's module or package, and of those that it imports."""
        top = name.partition(".")[0]
        if top in self._seen or top == "__main__":
            return None
        self._seen.add(top)
        spec = importlib.util.find_spec(top)
        if spec is None or not _is_own_file(top, spec.origin):
            return None
        folders = spec.submodule_search_locations
        files = [f for folder in folders or () for f in sorted(Path(folder).rglob("*.py"))]
        if not folders and str(spec.origin).endswith(".py"):
            files = [Path(str(spec.origin))]
        return [(text := file.read_bytes(), self._imported_by(text)) for file in files]


def _function_parts(function: types.FunctionType) -> list[object]:
    names = sorted(_names_in(function.__code__) & function.__globals__.keys())
    used = [(name, function.__globals__[name]) for name in names]
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__code__, defaults, _closure(function), used]


def _class_parts(kind: type) -> list[object]:
    special = ("__init__", "__post_init__", "__call__")
    members = [(k, v) for k, v in vars(kind).items() if k in special or not k.startswith("__")]
    return [kind.__qualname__, kind.__bases__, members]


def _closure(function: types.FunctionType) -> list[object]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*inner)


def _is_own(module: types.ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return True
    return _is_own_file(module.__name__, getattr(module, "__file__", None) or "built-in")


def _is_own_file(module: str, file: str | None) -> bool:
    if module.partition(".")[0] in ("seqmodels", "formulations"):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file or "").parts)
    return not installed and not (file or "").startswith(_LIBRARY)
