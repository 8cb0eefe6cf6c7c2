"""Run the examples, and write examples.md and its pictures: `python docs/build_examples.py`."""

import contextlib
import inspect
import io
import os
import platform
import runpy
from importlib.metadata import version
from pathlib import Path

import matplotlib

DOCS = Path(__file__).parent
EXAMPLES = (
    "kernel_svm",
    "lasso_path",
    "portfolio",
    "sparse_portfolio",
    "deblurring",
    "controller",
    "custom_atom",
    "trend_filter",
    "robust_pca",
)
OPENING = """\
# Examples

Each is a script on generated data. `python examples/portfolio.py` prints its comparison, and
`python examples/portfolio.py picture.png` draws its picture too, with Matplotlib. The paper's own
two experiments are in [theory.md](theory.md), and the [guide](guide.md#compare-solvers) explains
the columns of a comparison.

`python docs/build_examples.py` runs them all and writes this page. Every solver has its default
settings. The times are from {machine}, with {versions}.
"""
SECTION = """
## {title}

{summary}
From [{name}.py](../examples/{name}.py):

```py
{code}
```

![{title}](images/{name}.png)

```text
{output}
```
"""


def section(name):
    example = runpy.run_path(str(DOCS.parent / "examples" / f"{name}.py"))
    with contextlib.redirect_stdout(io.StringIO()) as output:
        example["main"](picture=DOCS / "images" / f"{name}.png")
    title, summary = example["__doc__"].strip().split("\n\n", 1)
    source = (DOCS.parent / "examples" / f"{name}.py").read_text(encoding="utf-8")
    code = inspect.getsource(example["model"]).strip()
    if "\nclass " in source:  # an atom of its own comes just before the model
        code = source[source.index("\nclass ") : source.index(code)].lstrip() + code
    return SECTION.format(
        title=title, summary=summary, name=name, code=code, output=output.getvalue().strip()
    )


def machine():
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = os.environ.get("OPENBLAS_NUM_THREADS")
    blas = f" and `OPENBLAS_NUM_THREADS={threads}`" if threads else ""
    return f"{platform.machine()} {platform.system()} on {cores} cores{blas}"


def main():
    matplotlib.use("Agg")
    matplotlib.rcParams["savefig.dpi"] = 90
    packages = ("CVXPY", "Clarabel", "SCS", "OSQP")
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    page = OPENING.format(machine=machine(), versions=f"\n{versions}").replace(" \n", "\n")
    for name in EXAMPLES:
        print(name, flush=True)
        page += section(name)
    (DOCS / "examples.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
