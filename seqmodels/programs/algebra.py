"""A program as its algebra: one line for each family of rows, as text or typeset.

The algebra is plain text such as `sum_{o in i} place[o,k] <= 1`, in which brackets are subscripts.
"""

import re
from typing import NamedTuple

_LONGEST = 100  # characters of algebra in a line
_SYMBOLS = {"<=": r"\leq", ">=": r"\geq", "==": "=", "in": r"\in", "...": r"\dots", "*": r"\cdot"}
_SYMBOLS |= {name: "\\" + name for name in ("theta", "beta", "log", "exp", "sum")}
_TOKEN = re.compile(r"sum_\{[^{}]*\}|sum_[a-zA-Z]\b|\[[^\[\]]*\]|[^\W\d]\w*|[<>=]=|\.\.\.|\^\d|.")


class Line(NamedTuple):
    size: int  # 0 where it continues the line before
    name: str
    algebra: str


class Algebra(NamedTuple):
    title: str
    sections: dict[str, list[Line]]

    def text(self) -> str:
        """For a terminal."""
        width = min(36, max(len(line.name) for lines in self.sections.values() for line in lines))
        rows = [self.title]
        for heading, lines in self._headed():
            rows += ["", heading]
            for size, name, algebra in lines:
                count = f"{size:,}" if size else ""
                rows.append(f"{count:>7}  {name:<{width}}  {_clipped(algebra)}".rstrip())
        return "\n".join("".join(c if c.isprintable() else "?" for c in row) for row in rows)

    def latex(self) -> str:
        """For a notebook."""
        rows = []
        for heading, lines in self._headed():
            rows.append(rf"& \mathbf{{{_escaped(heading)}}} &")
            for size, name, algebra in lines:
                cells = size or "", rf"\mathtt{{{_escaped(name)}}}", typeset(_clipped(algebra))
                rows.append(" & ".join(map(str, cells)))
        return "$$\\begin{array}{rll}\n" + " \\\\\n".join(rows) + "\n\\end{array}$$"

    def _headed(self) -> list[tuple[str, list[Line]]]:
        return [
            (name if name.endswith("imise") else f"{sum(x.size for x in lines):,} {name}", lines)
            for name, lines in self.sections.items()
            if lines
        ]


def typeset(algebra: str) -> str:
    """The same in LaTeX. Nothing in an id can become a command."""
    return " ".join(map(_typeset_token, _TOKEN.findall(algebra))).replace("  ", " ")


def _typeset_token(token: str) -> str:
    if token in _SYMBOLS:
        return _SYMBOLS[token]
    if token.startswith("sum_"):
        return rf"\sum_{{{typeset(token[4:].strip('{}'))}}}"
    if token.startswith("[") and len(token) > 1:
        return f"{{}}_{{{typeset(token[1:-1])}}}"
    if re.fullmatch(r"\^\d|[a-zA-Z0-9 ().,+\-/=<>:]", token):
        return token
    return rf"\,\mathrm{{{_escaped(token)}}}"


def _escaped(text: str) -> str:
    safe = re.sub(r"[^\w .,+\-=()\[\]@#$%&/:*']", "?", text)
    return re.sub(r"[_#$%& ]", r"\\\g<0>", safe)


def _clipped(algebra: str) -> str:
    half = _LONGEST // 2
    return algebra if len(algebra) <= _LONGEST else f"{algebra[:half]} ... {algebra[-half + 5 :]}"
