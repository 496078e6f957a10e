"""From a problem to a Pyomo or cvxpy model, to a backend, and back."""
