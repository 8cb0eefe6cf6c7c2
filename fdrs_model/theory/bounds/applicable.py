"""Which of the guarantees a splitting earns."""

from fdrs_model.theory.algorithm.splitting import PlainSplitting
from fdrs_model.theory.bounds.constants import Regularity


def applicable_rate(splitting: PlainSplitting) -> str:
    """The best rate proved for the plain iteration on this splitting, in one line."""
    r = Regularity.of(splitting)
    strong = " and ".join(name for name, mu in (("f", r.mu_f), ("g", r.mu_g)) if mu > 0)
    if r.beta_v == 0:
        return "none known, as g has no Lipschitz constant"
    if r.beta_f and strong:
        return f"linear if step < (2 − relaxation) β_V (f smooth, {strong} strongly convex)"
    if r.beta_f:
        return "objective o(1/k) at the best iterate (f smooth)"
    if strong:
        return f"‖x − x*‖² o(1/k) at the best iterate, O(1/k) ergodic ({strong} strongly convex)"
    return "objective o(1/√k) at the last iterate, O(1/k) ergodic"
