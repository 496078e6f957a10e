"""Layouts and prices for customers who browse in sequence, with a proof of how good they are.

The names in `__all__` are the public interface. Most are imported when first used, so that a
command loads only the libraries it needs.
"""

from importlib import import_module
from typing import Any

# These two functions are named like their modules, so they must be bound after the import.
from seqmodels.errors import InputError
from seqmodels.methods import methods
from seqmodels.solve import bound, solve
from seqmodels.version import __version__ as __version__

_HOMES = {
    "problem.problem": ["Problem"],
    "problem.limits": ["Group", "Limits"],
    "problem.rules": ["Changes", "IfThen", "PriceRule", "Sales", "Shown"],
    "problem.pricing": ["Pricing"],
    "problem.models": ["Cascade", "Exposure", "Framing", "Impatient", "Mixture", "Segment"],
    "problem.models.custom": ["CustomModel"],
    "io.instances": ["load", "load_many", "save"],
    "io.table_options": ["TableOptions"],
    "io.tables": ["read_table"],
    "result": ["Result"],
    "evaluation": ["Evaluation", "evaluate"],
    "planning.frontier": ["frontier"],
    "planning.control": ["capacity_control"],
    "planning.dated": ["dated_plan"],
    "algorithms.published.own_model": ["Choice", "frame"],
    "algorithms.published.knapsack": ["mnl_knapsack"],
    "programs.mip.formulation": ["Formulation", "formulate"],
    "programs.mip.export": ["export"],
    "experiments.checks.formulation": ["check_formulation"],
    "experiments.checks.method": ["check_method"],
    "certificates.certificate": ["Certificate", "verify"],
    "estimation.fitted": ["FittedModel", "load_fit"],
    "estimation.fitting": ["fit"],
    "experiments.batch": ["solve_many"],
    "experiments.comparison.compare": ["compare"],
    "experiments.families": ["generate"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = ["InputError", "bound", "methods", "solve", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'seqmodels' has no attribute {name!r}")
    return getattr(import_module(f"seqmodels.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
