"""Every allowance for floating-point error, in one place. Each is relative unless it says not."""

# What the user is promised.
ROW_TOLERANCE = 1e-9  # of the larger of 1 and a row's bound: by how much the row may be missed,
COEFFICIENT_TOLERANCE = 1e-6  # but never by more than this share of its smallest coefficient
SPACE_TOLERANCE = 1e-9  # of the cap alone, so that 0.1 + 0.2 fits in 0.3 in any unit
PRICE_TOLERANCE = 1e-12  # by how much a price may miss its level, floor or cap
SHARE_TOLERANCE = 1e-6  # by how much the segments' shares may miss a sum of 1
PROBABILITY_ROUNDING = 1e-9  # absolute: what a user's own probabilities may be off by
EFFORT_TOLERANCE = 1e-9  # by how much a customer's budget of effort may be passed

# What the searches allow themselves.
LAST_DIGITS = 4e-15  # covers the error of a few operations
SUM_ROUNDING = 1e-13  # of the magnitudes summed: covers the error of one sum
BOUND_ROUNDING = 1e-12  # covers the error of a whole bound
CONDITION_ROUNDING = 1e-9  # by how much the condition of a published guarantee may be missed
SAME_REVENUE = 1e-10  # revenues this close count as equal
UNSPENT_GAP = 1e-6  # of the gap allowed, this much is not used to prune: closing it costs little

# How far below a known revenue a bound may fall and still be taken for rounding.
OWN_BOUND_SLACK = 1e-9
SOLVER_BOUND_SLACK = 1e-6

# What MIP solvers are asked for, and allowed.
SOLVER_FEASIBILITY = 1e-7  # on scaled rows; a term that moves one by less is replaced by slack
INTEGRALITY = 1e-6  # absolute: nearer than this to a whole number, a value is not branched on
RAY_MARGIN = 1e-11  # of a dual ray's size: by how much it must prove a program infeasible
