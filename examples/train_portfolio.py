"""Train through a portfolio

A linear model forecasts returns from signals, and a solve turns each forecast into a portfolio.
The model is trained on what those portfolios earn, and never on the forecasts' error. It needs
PyTorch.
"""

import cvxpy as cp
import numpy as np
import torch

from fdrs_model.torch import Layer


def main(days=256, epochs=30, assets=20):
    rng = np.random.default_rng(0)
    loadings, effects = rng.standard_normal((assets, 3)), 0.3 * rng.standard_normal((5, assets))
    signals = rng.standard_normal((2 * days, 5))
    shocks = rng.standard_normal((2 * days, 3)) @ loadings.T + rng.standard_normal(
        (2 * days, assets)
    )
    signals, returns = torch.tensor(signals), torch.tensor(signals @ effects + shocks)

    w, forecast = cp.Variable(assets), cp.Parameter(assets)
    risk = cp.quad_form(w, loadings @ loadings.T + np.eye(assets))
    problem = cp.Problem(cp.Maximize(forecast @ w - risk), [cp.sum(w) == 1, w >= 0, w <= 0.3])
    layer = Layer(problem, parameters=[forecast], variables=[w])

    def utility(model, period):
        (weights,) = layer(signals[period] @ model)
        earned = (weights * returns[period]).sum(dim=1)
        return earned.mean() - earned.var()

    model = torch.zeros(5, assets, dtype=torch.float64, requires_grad=True)
    optimizer, later = torch.optim.Adam([model], lr=0.03, maximize=True), []
    for epoch in range(epochs):
        optimizer.zero_grad()
        utility(model, slice(days)).backward()
        optimizer.step()
        later.append(utility(model.detach(), slice(days, None)).item())
        if epoch % 5 == 0:
            print(f"epoch {epoch:2}   utility on later days {later[-1]:.3f}")
    return later


if __name__ == "__main__":
    main()
