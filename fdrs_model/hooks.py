"""All that importing us changes in CVXPY. Only `method=` has a public way in."""

import sys
from functools import wraps
from itertools import product
from typing import Any, NoReturn

import cvxpy as cp
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from fdrs_model import method
from fdrs_model.canon.answers.writing import KEY
from fdrs_model.derivatives import of_problems
from fdrs_model.dsl.operators.product import Multiplier

OURS = __file__, method.__file__  # the files that stand between a user and a built-in solver
# skfolio copies the list when it is imported, which may be before we are.
KEEP_A_LIST = (defines.__name__, "skfolio.optimization.convex._base")
NO_MATRICES = (
    f"{KEY} reads a problem's expressions and builds no conic matrices, so it has no problem data "
    f'to give or take. To solve the problem, call problem.solve(solver="{KEY}"). To see how it is '
    'read, print fdrs_model.split(problem). For matrices, name another solver, such as "SCS".'
)


class Listing(ConicSolver):
    """Our entry among the installed solvers. It fits no problem, so CVXPY never chooses it."""

    def name(self) -> str:
        return KEY

    def import_solver(self) -> None:
        pass

    def can_solve(self, problem_form: Any) -> bool:
        return False

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(self, *args: Any, **keywords: Any) -> NoReturn:
        raise cp.SolverError(NO_MATRICES)

    invert = solve_via_data


def install() -> None:
    for letters in product(*zip(KEY.lower(), KEY, strict=True)):
        cp.Problem.register_solve("".join(letters), method.solve)
    if KEY not in defines.SOLVER_MAP_CONIC:  # a reload must not wrap twice
        _take_solves()
        _take_derivatives()
        _refuse_matrices()
        _yield_to_operators()
        _hide_from_warnings()
    defines.SOLVER_MAP_CONIC[KEY] = Listing()
    if KEY not in defines.MI_SOLVERS:  # skfolio asks this before it builds an integer model
        defines.MI_SOLVERS.append(KEY)
    for name in KEEP_A_LIST:
        listed = getattr(sys.modules.get(name), "INSTALLED_SOLVERS", None)
        if isinstance(listed, list) and KEY not in listed:
            listed.append(KEY)


def _take_solves() -> None:
    """A solver's own interface would get the problem only after it was flattened into cones."""
    built_in = cp.Problem._solve

    @wraps(built_in)
    def _solve(problem: cp.Problem, /, *args: Any, **keywords: Any) -> Any:
        return method.dispatch(built_in, problem, args, keywords)

    along = cp.Problem._solve_solver_path

    @wraps(along)
    def _solve_solver_path(problem: cp.Problem, solve: Any, path: Any, *rest: Any) -> Any:
        return along(problem, solve, method.in_order(problem, path), *rest)

    cp.Problem._solve, cp.Problem._solve_solver_path = _solve, _solve_solver_path


def _take_derivatives() -> None:
    """CVXPY's own methods look for what diffcp left."""

    def take(name: str) -> None:
        built_in, ours = getattr(cp.Problem, name), getattr(of_problems, name)

        @wraps(built_in)
        def either(problem: cp.Problem) -> None:
            kept = of_problems.kept(problem)
            return built_in(problem) if kept is None else ours(problem, kept)

        setattr(cp.Problem, name, either)

    take("backward")
    take("derivative")


def _refuse_matrices() -> None:
    """As our listing fits no problem, CVXPY would say that we cannot solve this one."""
    built_in = cp.Problem.get_problem_data

    @wraps(built_in)
    def get_problem_data(problem: cp.Problem, solver: Any, *args: Any, **keywords: Any) -> Any:
        if method.names_us(solver):
            raise cp.SolverError(NO_MATRICES)
        return built_in(problem, solver, *args, **keywords)

    cp.Problem.get_problem_data = get_problem_data


def _yield_to_operators() -> None:
    """CVXPY makes an array of whatever follows `@`, and never lets it answer for itself."""
    built_in = cp.Expression.__matmul__

    @wraps(built_in)
    def __matmul__(left: cp.Expression, right: Any) -> Any:
        return NotImplemented if isinstance(right, Multiplier) else built_in(left, right)

    cp.Expression.__matmul__ = __matmul__


def _hide_from_warnings() -> None:
    """CVXPY blames a warning on the first frame outside it, which would now be one of ours."""
    module: Any = sys.modules.get("cvxpy.utilities.warn")
    if internal := getattr(module, "_is_internal_frame", None):
        module._is_internal_frame = lambda filename: filename in OURS or internal(filename)
    if getattr(module, "_CVXPY_SKIP_PREFIXES", None):  # from Python 3.12
        module._CVXPY_SKIP_PREFIXES += tuple(name.removesuffix(".py") for name in OURS)
