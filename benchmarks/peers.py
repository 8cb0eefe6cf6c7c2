"""Each model beside the quickest general solver that gets it right."""

from dataclasses import dataclass

import cvxpy as cp

from benchmarks.measuring import Run, measure
from benchmarks.models import Builder

PEERS = ("CLARABEL", "SCS", "PIQP", "HIGHS", "OSQP")
LIMIT = 60.0
NOBODY = "none"

# The quickest correct peer known for each model. `--search` tries the others too.
QUICKEST = {
    "kernel_svm": "CLARABEL",
    "lasso": "HIGHS",
    "logistic_l1": "CLARABEL",
    "nnls": "HIGHS",
    "huber_fit": "SCS",
    "group_lasso": "SCS",
    "softmax": "SCS",
    "hinge_svm": "PIQP",
    "quantile_fit": "CLARABEL",
    "basis_pursuit": "OSQP",
    "factor_portfolio": "HIGHS",
    "cvar_portfolio": "HIGHS",
    "max_entropy": "CLARABEL",
    "tv_signal": "PIQP",
    "tv_image": "SCS",
    "trend_filter": "CLARABEL",
    "robust_pca": "SCS",
    "graphical_lasso": "SCS",
    "nearest_correlation": "SCS",
    "mpc": "PIQP",
    "svm_with_slacks": "PIQP",
    "least_deviations_by_hand": "PIQP",
    "poisson_regression": "CLARABEL",
    "noisy_recovery": "SCS",
    "risk_budget_portfolio": "HIGHS",
    "matrix_completion": "SCS",
    "optimal_transport": "CLARABEL",
    "multitask_regression": "SCS",
    "spike_deconvolution": "PIQP",
    "fused_lasso": "PIQP",
    "network_utility": "CLARABEL",
    "radiation_dose": "SCS",
    "vehicle_tracking": "PIQP",
    "square_root_lasso": "SCS",
    "heated_plate": "PIQP",
    "pension_reserve": "HIGHS",
    "one_class_svm": "HIGHS",
    "kernel_regression": "CLARABEL",
    "impulse_denoising": "CLARABEL",
    "latent_covariance": "SCS",
    "minimax_filter": "PIQP",
    "insensitive_regression": "PIQP",
    "wide_elastic_logistic": "SCS",
    "fractional_cover": "PIQP",
    "wide_multinomial": "SCS",
    "experiment_design": "CLARABEL",
    "staffing_chain": "PIQP",
    "tied_transport": "PIQP",
    "radial_grid": NOBODY,
    "tied_svm": "PIQP",
    "drawdown": "HIGHS",
    "entropic_risk": "CLARABEL",
    "risk_parity": "SCS",
    "costly_trade": "CLARABEL",
    "lyapunov_bound": "CLARABEL",
    "geometric_chain": "CLARABEL",
    "market_equilibrium": NOBODY,
    "divergence_fit": "CLARABEL",
    "tiny_linear_program": "SCS",
    "battery_schedule": "PIQP",
    "network_flow": "HIGHS",
    "diabetes_lasso": "HIGHS",
    "tumour_logistic": "CLARABEL",
    "digits_svm": "CLARABEL",
    "digits_multinomial": "SCS",
    "visits_poisson": "CLARABEL",
    "visits_quantile": "CLARABEL",
    "affairs_huber": "PIQP",
    "co2_trend": "PIQP",
    "sea_temperature_smoothing": "PIQP",
    "pixel_covariance": "SCS",
    "fertility_tracking": "HIGHS",
    "camera_denoising": "CLARABEL",
    "text_inpainting": "CLARABEL",
    "digits_transport": "PIQP",
}


@dataclass(frozen=True)
class Race:
    name: str
    ours: Run
    peer: Run

    @property
    def contested(self) -> bool:
        """A model that no peer gets right has no speed-up: peers may fail long before the limit."""
        return self.peer.solver != NOBODY

    @property
    def speedup(self) -> float:
        """A peer that did not finish counts as the time limit; a wrong answer of ours as zero."""
        right = self.ours.agrees(self.peer.value) if self.peer.feasible else self.ours.feasible
        return right * min(self.peer.seconds, LIMIT) / self.ours.seconds


def race(build: Builder, search: bool) -> Race:
    ours, name = measure(build, "FDRS"), build.__name__
    if not search and QUICKEST.get(name) in cp.installed_solvers():
        return Race(name, ours, measure(build, QUICKEST[name], limit=LIMIT))
    best = Run(NOBODY, "unsolved")
    if not search and QUICKEST.get(name) == NOBODY:
        return Race(name, ours, best)
    for solver in (solver for solver in PEERS if solver in cp.installed_solvers()):
        run = measure(build, solver, limit=min(best.seconds, LIMIT))
        # An interior-point answer stands even against ours, so that a fault of ours shows.
        if run.agrees(ours.value) or (run.feasible and solver == "CLARABEL"):
            best = min(best, run, key=lambda run: run.seconds)
    return Race(name, ours, best)
