"""Why a problem is infeasible: a search over feasibility problems, led by their certificates."""
