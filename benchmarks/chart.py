"""The speed-ups over the peers, as a picture."""


def save_chart(races: dict[str, list], path: str) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        figsize=(7, 0.22 * sum(map(len, races.values())) + 1), layout="constrained"
    )
    for group, results in races.items():
        results = sorted(results, key=lambda result: -result.speedup)
        bars = axes.barh(
            [r.name for r in results], [r.speedup - 1 for r in results], left=1, label=group
        )
        axes.bar_label(
            bars,
            [f"{float(f'{r.speedup:.2g}'):g}× {r.peer.solver}" for r in results],
            padding=3,
            fontsize=7,
        )
    axes.set(xscale="log", xlabel="the quickest correct general solver's time over FDRS's")
    axes.use_sticky_edges = False
    axes.margins(x=0.21, y=0.01)
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=8)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)
