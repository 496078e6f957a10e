"""The table of models that can be fitted."""

from dataclasses import dataclass

from seqmodels.errors import InputError, suggest


@dataclass(frozen=True)
class Family:
    """A kind of choice model, by what its likelihood needs to know."""

    name: str
    sequential: bool = False  # customers buy the first good thing; else they look, then choose
    paged: bool = False  # stages are pages, with a reach to estimate for each
    continues: bool = False  # stages are slots, and each product has a continuation probability


MNL = Family("mnl")
FAMILIES = {
    family.name: family
    for family in (
        MNL,
        Family("impatient", sequential=True, paged=True),
        Family("framing", paged=True),
        Family("cascade", continues=True),
    )
}


def find_family(name: str) -> Family:
    if name not in FAMILIES:
        raise InputError(f"model: {name!r} cannot be fitted; {suggest(name, FAMILIES)}")
    return FAMILIES[name]
