"""From a pricing problem to the cvxpy program, and from its point back to prices."""
