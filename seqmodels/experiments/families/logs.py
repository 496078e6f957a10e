"""Search logs, for fitting."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.random import Generator

from seqmodels.problem.sizes import check_memory

if TYPE_CHECKING:
    import pandas as pd

LOG_MODELS = ("mnl", "impatient", "framing", "cascade")


def log(
    random: Generator,
    *,
    model: str = "impatient",
    sessions: int = 2000,
    products: int = 12,
    page_size: int = 3,
    features: int = 2,
    brands: int = 3,
) -> pd.DataFrame:
    """A table of searches and purchases, for `fit`."""
    from seqmodels.estimation.synthetic import synthetic_log

    # A search shows three quarters of the products on average, and has a utility for every slot.
    rows, slots = 0.75 * sessions * (products + 1), sessions * (products + page_size)
    needed = 8 * (features + 8) * rows + 10 * slots
    check_memory(f"a log of {sessions:,} sessions", needed, "ask for fewer sessions or products")
    return synthetic_log(
        model,
        sessions=sessions,
        products=products,
        page_size=page_size,
        features=features,
        brands=brands,
        seed=int(random.integers(2**31)),
    )
