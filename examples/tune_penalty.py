"""Tune a penalty by its gradient

The lasso's error on held-out rows is a function of its penalty. `backward` gives that function's
slope, so a few steps find the best penalty, where a grid would take dozens of solves.
"""

import cvxpy as cp
import numpy as np
import scipy.optimize

import fdrs_model  # noqa: F401  (registers the method)


def main(size=200):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((2 * size, size))
    b = A[:, :5] @ [3, -2, 1.5, 1, -1] + 2 * rng.standard_normal(2 * size)
    train, held_out = slice(size // 2), slice(size // 2, None)

    x, log_penalty = cp.Variable(size), cp.Parameter()
    misfit = cp.sum_squares(A[train] @ x - b[train])
    problem = cp.Problem(cp.Minimize(misfit + cp.exp(log_penalty) * cp.norm1(x)))
    errors = []

    def error_and_slope(point):
        log_penalty.value = point[0]
        problem.solve(method="fdrs", requires_grad=True)
        residual = A[held_out] @ x.value - b[held_out]
        x.gradient = 2 * A[held_out].T @ residual / residual.size
        problem.backward()
        errors.append(np.mean(residual**2))
        print(f"penalty {np.exp(point[0]):8.2f}   held-out error {errors[-1]:.4f}")
        return errors[-1], log_penalty.gradient

    options = {"maxfun": 10, "ftol": 1e-4}
    scipy.optimize.minimize(error_and_slope, [2.5], jac=True, method="L-BFGS-B", options=options)
    return errors


if __name__ == "__main__":
    main()
