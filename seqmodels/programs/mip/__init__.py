"""The bridge from a problem to a Pyomo model, to a solver, and back to a layout."""
