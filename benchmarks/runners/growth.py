"""How time and memory grow with the data."""

from benchmarks.measuring import WARM_UP_SIZE, measure
from benchmarks.model import Model
from benchmarks.options import Options
from benchmarks.registry import Groups, members
from benchmarks.tables import Table

# Size factors, and by how much each multiplies the model's data. Pictures start at 256 × 256.
LARGER = {
    "lasso": [(10**0.5, 10)],
    "logistic_l1": [(10, 10)],
    "tall_quantile_fit": [(10, 10)],
    "tv_signal": [(10, 10)],
    "sparse_lasso": [(10, 10)],  # 10⁷ nonzeros
    "denoising": [(2, 4), (4, 16)],
    "deblurring": [(2, 4), (4, 16)],
}


def takes(model: Model) -> bool:
    return model.name in LARGER


def run(groups: Groups, options: Options) -> None:
    table = Table("model", "data ×", "status", "s", "time ×", "MB", "added memory ×")
    for model in members(groups):
        empty, small = (measure(model, "FDRS", size) for size in (WARM_UP_SIZE, options.size))
        for factor, data in LARGER[model.name]:
            large = measure(model, "FDRS", factor * options.size, limit=600)
            before, after = (own.megabytes - empty.megabytes for own in (small, large))
            times = large.seconds, large.seconds / small.seconds
            added = after / before if before > 0 else ""
            table.row(model.name, data, large.status, *times, f"{large.megabytes:.0f}", added)
