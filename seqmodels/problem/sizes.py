"""The largest input accepted. Anything larger is refused before memory is spent on it."""

import math
from collections.abc import Callable

from seqmodels.errors import InputError
from seqmodels.machine import available_memory

MAX_FILE_BYTES = 4 * 2**30
MAX_JSON_BYTES = 2**30
MAX_TABLE_CELLS = 500_000_000
MAX_NESTING = 64
MAX_PRODUCTS = 20_000_000
MAX_STAGES = 10_000
MAX_SEGMENTS = 10_000
MAX_PRICE_LEVELS = 10_000
MAX_WEIGHTS = 200_000_000  # products x segments x showings
MAX_MAGNITUDE = 1e100  # keeps every product of a revenue and two weights finite

_ALWAYS_AVAILABLE_BYTES = 2**25


def check_size(what: str, size: float, most: float, fix: str) -> None:
    if size > most:
        raise InputError(f"{size:,.0f} {what} is past the limit of {most:,.0f}; {fix}")


def check_memory(what: str, needed_bytes: float, fix: str) -> None:
    """Refuse work, such as "simulating 1,000 runs", that needs more memory than is left."""
    if needed_bytes > _ALWAYS_AVAILABLE_BYTES and needed_bytes > (left := available_memory()):
        raise InputError(
            f"{what} needs about {_in_units(needed_bytes, math.ceil)} of memory, "
            f"and {_in_units(left, math.floor)} is available; {fix}"
        )


def _in_units(size: float, rounded: Callable[[float], int]) -> str:
    size = min(size, 1e300)
    return f"{rounded(size / 1e8) / 10:,.1f} GB" if size >= 1e9 else f"{rounded(size / 1e6)} MB"
