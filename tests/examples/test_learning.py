import runpy
from pathlib import Path

from tests.derivatives.test_layers import library

EXAMPLES = Path(__file__).parents[2] / "examples"


def main_of(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]


def test_the_tuned_penalty_has_a_lower_error():
    errors = main_of("tune_penalty")(80)
    assert min(errors) < 0.9 * errors[0]


def test_training_raises_the_utility():
    library("torch")
    utilities = main_of("train_portfolio")(128, 8)
    assert utilities[-1] > utilities[0] + 0.05
