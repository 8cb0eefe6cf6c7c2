"""Other spellings for the terms that fell back to cones."""

from fdrs_model.reports.roles import Row

MOST_HINTS = 4
# By the atoms that were lowered. The first entry whose atoms all were gives the hint.
SPELLINGS = (
    ({"geo_mean"}, "maximizing sum(log(x)) has the same solution, and has a prox"),
    ({"harmonic_mean"}, "minimizing sum(inv_pos(x)) has the same solution, and has a prox"),
    ({"matrix_frac"}, "with a constant P, quad_form(x, inv(P)) is smooth"),
    ({"cvar"}, "sum_largest(x, k) / k has a prox"),
    ({"power", "norm"}, "a squared 2-norm is smooth when written as sum_squares"),
)
# These have a prox or a gradient, and were lowered only for where they stand.
HAVE_RULES = {
    *("abs", "norm1", "norm", "norm_inf", "max", "min", "maximum", "minimum", "sum_largest"),
    *("quad_over_lin", "quad_form", "huber", "power", "logistic", "exp", "log_sum_exp"),
    *("entr", "log", "log1p", "kl_div", "rel_entr"),
    *("normNuc", "sigma_max", "log_det", "lambda_max", "lambda_sum_largest"),
}


def hints(listed: list[Row]) -> list[str]:
    found: dict[tuple[str, ...], str] = {}
    for row in listed:
        if row.lowered and row.lowered not in found:
            found[row.lowered] = f"{row.term}: {_advice(row.lowered)}"
    return list(found.values())[:MOST_HINTS]


def _advice(lowered: tuple[str, ...]) -> str:
    for atoms, advice in SPELLINGS:
        if atoms <= set(lowered):
            return advice
    if "CustomAtom" in lowered:
        return "your own atom is much quicker as a term of the objective than in a constraint"
    if unknown := [name for name in lowered if name not in HAVE_RULES]:
        return f"if you know a prox or a gradient for {unknown[0]}, fm.atom avoids the cones"
    return (
        f"{lowered[-1]} is usually quicker as a term of the objective, of an affine argument, "
        "than inside another atom or a constraint"
    )
