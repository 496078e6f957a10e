import gc

from tests.support.profiles import load_profile

load_profile()

# With every solver imported, a full collection is slow, and Hypothesis and Pyomo cause many.
gc.set_threshold(50_000, 20, 100)
