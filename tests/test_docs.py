"""Every Python block of the README and the docs runs, top to bottom in one namespace a page."""

import re
from dataclasses import fields
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

from fdrs_model.engine.settings import Settings
from fdrs_model.solving import options

matplotlib.use("Agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))  # a traceback gives the page's line
        exec(compile(padding + block[1], str(page), "exec"), namespace)
    plt.close("all")


def test_the_reference_has_every_option_and_its_default():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    defaults = dict(re.findall(r"^\| `(\w+)` \| `([^`]+)` \|", page, re.MULTILINE))
    for field in fields(Settings):
        assert eval(defaults[field.name]) == field.default, field.name
    for name in options.GRAMMAR + options.IGNORED + options.CHECKED:
        assert f"`{name}`" in page
