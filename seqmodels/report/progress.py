"""A live line on standard error while a long solve runs."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from seqmodels.search import Search, relative_gap

_QUIET_SECONDS = 0.5


def wants_progress(asked: bool | None) -> bool:
    """Whether to show progress: as asked, or else when standard error is a terminal."""
    return sys.stderr is not None and sys.stderr.isatty() if asked is None else asked


@contextmanager
def watching(search: Search, time_limit: float, show: bool | None) -> Iterator[Callable[[], None]]:
    """Gives a function that redraws the line. By default there is one only on a terminal."""
    if not wants_progress(show):
        yield lambda: None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    live = Live(
        console=Console(stderr=True, force_terminal=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )

    def redraw() -> None:
        if search.elapsed() > _QUIET_SECONDS:
            live.start()
            live.update(Text(status_line(search, time_limit)), refresh=True)

    try:
        yield redraw
    finally:
        live.stop()


def status_line(search: Search, time_limit: float) -> str:
    _, revenue, bound = search.point()
    gap = relative_gap(revenue, bound)
    name, sign = search.objective or ("revenue", 1.0)
    parts = [
        f"{search.elapsed():.1f} s" + ("" if math.isinf(time_limit) else f" of {time_limit:g}"),
        *search.ran[-1:],
        "no layout yet" if revenue is None else f"{name} {sign * revenue:.7g}",
        "" if bound is None else f"bound {sign * bound:.7g}",
        "" if gap is None else f"gap {gap:.3%}",
        "(Ctrl-C keeps the best)",
    ]
    return "  ".join(filter(None, parts))
