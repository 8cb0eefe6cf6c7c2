"""The picture of a run against its bounds."""

import matplotlib
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_array_equal

from fdrs_model.reports.bounds_plot import plot_bounds
from fdrs_model.theory import audit
from tests.theory.problems import problem

matplotlib.use("Agg")


def test_each_rate_gets_a_panel_with_its_bound_and_its_run():
    result = audit(problem("lasso").splitting, 10)
    figure = plot_bounds(result)
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert list(panels) == [name for name, check in result.checks.items() if check.is_rate]
    bound, run = panels["residual"].lines
    assert_array_equal(bound.get_ydata(), result.checks["residual"].bound)
    assert_array_equal(run.get_ydata(), result.checks["residual"].measured)
    plt.close(figure)
    with pytest.raises(ValueError, match="residual"):
        plot_bounds(result, ["linear rate"])
