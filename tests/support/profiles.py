"""Hypothesis profiles: the default is seeded and quick, and `thorough` draws many fresh cases."""

import os

from hypothesis import HealthCheck, settings

QUICK = 20
USUAL = 40  # what a count given to `examples` is relative to
THOROUGH = 1000


def load_profile():
    common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    settings.register_profile("quick", derandomize=True, max_examples=QUICK, **common)
    settings.register_profile("thorough", derandomize=False, max_examples=THOROUGH, **common)
    settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def examples(count):
    """A decorator for a test that needs more or fewer examples than the usual, in any profile."""
    return settings(max_examples=max(1, count * settings().max_examples // USUAL))
