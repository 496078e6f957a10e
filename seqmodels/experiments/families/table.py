"""The table of families, and drawing from one by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from seqmodels.errors import InputError
from seqmodels.experiments.families import browsing, framing, impatient, logits, logs
from seqmodels.experiments.families.rows import Instance
from seqmodels.experiments.families.settings import SEED, SETTINGS
from seqmodels.problem.sizes import check_memory, check_size

if TYPE_CHECKING:
    import pandas as pd

    from seqmodels.problem.problem import Problem

_MOST_NUMBERS = 10_000_000
_BYTES_PER_PRODUCT, _BYTES_PER_NUMBER = 650, 170  # as Python objects, and then as JSON


@dataclass(frozen=True)
class Family:
    """A recipe for synthetic data. Its options are the keywords of `draw`."""

    name: str
    draw: Callable[..., Any]
    is_table: bool = False  # it gives a DataFrame, not an instance

    @property
    def summary(self) -> str:
        return str(inspect.getdoc(self.draw)).splitlines()[0]

    @property
    def defaults(self) -> dict[str, Any]:
        return dict(self.draw.__kwdefaults__ or {})

    def sample(self, seed: int, options: dict[str, Any]) -> Any:
        """Check the options and draw once. An option of None takes its default."""
        for name in options:
            if name not in self.defaults:
                raise InputError(
                    f"the family {self.name!r} has no option {name!r}; "
                    f"its options are {', '.join(self.defaults)}"
                )
        given = {
            name: SETTINGS[name].checked(name, value)
            for name, value in options.items()
            if value is not None
        }
        _check_size(self.defaults | given)
        return self.draw(np.random.default_rng(SEED.checked("seed", seed)), **given)


def _check_size(options: dict[str, Any]) -> None:
    numbers = options["products"] * options.get("segments", 1)
    if options.get("position_decay", 1) < 1:
        numbers += options["stages"] * options["per_stage"]
    check_size("weights and factors", numbers, _MOST_NUMBERS, "ask for a smaller instance")
    needed = _BYTES_PER_PRODUCT * options["products"] + _BYTES_PER_NUMBER * numbers
    check_memory("generating this instance", needed, "ask for a smaller one")


FAMILIES = {
    family.name: family
    for family in (
        Family("impatient", impatient.impatient),
        Family("space", impatient.space),
        Family("joint", impatient.joint),
        Family("framing", framing.framing),
        Family("picky", framing.picky),
        Family("framing-pricing", framing.framing_pricing),
        Family("cascade", browsing.cascade),
        Family("cascade-pricing", browsing.cascade_pricing),
        Family("exposure", browsing.exposure),
        Family("mixture", browsing.mixture),
        Family("mixed-logit", logits.mixed_logit),
        Family("sparse-logit", logits.sparse_logit),
        Family("log", logs.log, is_table=True),
    )
}


def find_family(name: str) -> Family:
    """The family of that name, or an InputError that lists them all."""
    if str(name) not in FAMILIES:
        raise InputError(f"unknown family {name!r}; use one of {', '.join(FAMILIES)}")
    return FAMILIES[name]


def instance(family: str, seed: int = 0, **options: Any) -> Instance:
    """A synthetic instance, as the content of an instance file."""
    return {"format": 1, **find_family(family).sample(seed, options)}


def generate(family: str, seed: int = 0, **options: Any) -> Problem | pd.DataFrame:
    """A synthetic problem of a named family, or for "log" a table.

    Args:
        family: such as "framing" or "mixed-logit"; `seqmodels generate --help` lists them all.
        seed: the same family, seed and options give the same instance.
        **options: those of the family, such as `products` or `per_stage`. Any other is refused.
    """
    from seqmodels.io.instances import parse_instance

    if find_family(family).is_table:
        return find_family(family).sample(seed, options)
    return parse_instance(instance(family, seed, **options))
