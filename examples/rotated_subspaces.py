"""Strong convexity does not make FDRS fast: the rotated subspaces of Damek Davis's analysis.

f and g are both strongly convex, but f confines x to a subspace that meets V at ever smaller
angles. Run it with --plot PATH to save the picture.
"""

import argparse
from itertools import islice

import numpy as np

from fdrs_model.theory.rotated import RotatedSubspaces, slower_than, sublinear

A = 1.0  # f's modulus of strong convexity
EXPONENT = 0.75  # any exponent above 1/2 can be forced
RATES = {"1 / log(k + 2)": lambda k: 1 / np.log(k + 2), "1 / √(k + 1)": lambda k: (k + 1) ** -0.5}


def spectrum(cosines):
    """The larger eigenvalue in each plane, from the iteration's own matrix."""
    splitting = RotatedSubspaces(cosines, A).splitting
    images = [next(splitting.iterate(1.0, start=z)).z_next for z in np.eye(2 * cosines.size)]
    return np.sort(np.linalg.eigvals(images).real)[cosines.size :]


def distances(run, horizon):
    """For each bounded sequence, its distance from the solution 0 at k = 1, …, horizon."""
    states = islice(run.problem.splitting.iterate(1.0, 1.0, run.start), 1, horizon + 1)
    rows = [[np.linalg.norm(getattr(state, name)) for name in run.floors] for state in states]
    return dict(zip(run.floors, np.transpose(rows), strict=True))


def plot(path, cosines, eigenvalues, slow, curves):
    import matplotlib.pyplot as plt

    figure, (left, *others) = plt.subplots(1, 3, figsize=(10.5, 3.2), layout="constrained")
    left.plot(cosines, (A + cosines**2) / (A + 1), "k--", label="(a + c²) / (a + 1)")
    left.plot(cosines, eigenvalues, "o", label="measured")
    left.set(title=f"Eigenvalues, a = {A:g}", xlabel="cosine c of the angle")
    left.legend(frameon=False)
    titles = ("‖z − z*‖ stays above F(k) / e", "Sublinear, though strongly convex")
    for axes, title, group in zip(others, titles, (slow, curves), strict=True):
        for label, (measured, floor) in group.items():
            k = np.arange(1, measured.size + 1)
            (line,) = axes.loglog(k, measured, label=label)
            axes.loglog(k, floor, "--", color=line.get_color())
        axes.plot([], [], "k--", label="lower bound")
        axes.set(title=title, xlabel="k")
        axes.legend(frameon=False)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=1000)
    parser.add_argument("--plot", metavar="PATH")
    options = parser.parse_args(arguments)
    horizon = options.iterations

    cosines = np.linspace(0.05, 0.99, 12)
    eigenvalues = spectrum(cosines)
    error = np.abs(eigenvalues - (A + cosines**2) / (A + 1)).max()
    print(f"Largest difference between an eigenvalue and (a + c²) / (a + 1): {error:.1g}")

    slow = {}
    for name, rate in RATES.items():
        run = slower_than(rate, horizon, A)
        slow[f"F = {name}"] = distances(run, horizon)["z"], run.floors["z"][1:]
    run = sublinear(EXPONENT, 20 * horizon, horizon, A)
    curves = {
        f"‖{name} − x*‖": (measured, run.floors[name][1:])
        for name, measured in distances(run, horizon).items()
    }
    margins = {name: (seen / floor).min() for name, (seen, floor) in (slow | curves).items()}
    for name, margin in margins.items():
        print(f"{name}: at least {margin:.2f} times its lower bound for k ≤ {horizon}.")

    if options.plot:
        plot(options.plot, cosines, eigenvalues, slow, curves)
    return margins


if __name__ == "__main__":
    main()
