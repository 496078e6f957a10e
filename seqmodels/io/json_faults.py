"""Why a text is not JSON, in the terms of the person who typed it."""

import json
import re

_COMMENTS = re.compile(r"(?:\s+|#.*|//.*|/\*(?s:.*?)\*/)*+")
_YAML = re.compile(r"---|%YAML|- |[\w-]+:(\s|$)")
_YAML_SUFFIXES = (".yaml", ".yml")


def is_document(text: str) -> bool:
    """Whether a text starts as JSON or YAML does, and so is no table."""
    start = _start(text)
    return bool(re.match(r'\{|\[\s*[{\["]|---\s*\n|(format|model|products):\s', start))


def explain(error: json.JSONDecodeError, place: str) -> str:
    """The cause of a syntax error and its fix."""
    if place.lower().endswith(_YAML_SUFFIXES) or _YAML.match(_start(error.doc)):
        return "this is YAML, which is not read; convert it to JSON"
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos : error.pos + 10]
    if rest.startswith(("#", "//", "/*")):
        fault = "JSON has no comments; remove this one"
    elif "trailing comma" in error.msg or (before.endswith(",") and rest.startswith(("]", "}"))):
        fault = "JSON allows no trailing comma; remove the comma before the closing bracket"
    elif rest.startswith(("'", "\u2018", "\u201c", "\u201e")) or "property name" in error.msg:
        fault = 'put keys and text in straight double quotes, as "id"'
    elif rest.startswith(("True", "False", "None")):
        fault = "write true, false and null as JSON does"
    elif error.msg == "Extra data" and rest.startswith("{"):
        fault = "a second object starts; give one, or one on each line of a file named .jsonl"
    else:
        fault = f"{error.msg}; correct it"
    return f"invalid JSON at line {error.lineno}, column {error.colno}: {fault}"


def _start(text: str) -> str:
    return _COMMENTS.sub("", text[:10_000], count=1)
