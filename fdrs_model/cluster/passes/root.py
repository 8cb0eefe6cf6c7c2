"""A square root of a Gram matrix: a few rows that stand for all of the data's."""

import numpy as np
from scipy.linalg import solve_triangular

from fdrs_model.linear.arrays import Matrix, Vector

GRAM_ERROR = 1e-15  # of a Gram matrix with a unit diagonal, for each column


class Root:
    """R with RᵀR = G, up to a rounding error that makes it invertible on G's nonzero columns."""

    def __init__(self, gram: Matrix) -> None:
        self._width = len(gram)
        self._live = np.flatnonzero(gram.diagonal() > 0)
        lengths = np.sqrt(gram.diagonal()[self._live])
        unit = gram[np.ix_(self._live, self._live)] / lengths / lengths[:, None]
        margin = GRAM_ERROR * lengths.size
        while True:
            try:
                lower = np.linalg.cholesky(unit + margin * np.eye(lengths.size))
                break
            except np.linalg.LinAlgError:
                if (margin := 10 * margin) > lengths.size:  # only overflow defeats such a margin
                    raise
        self._upper = lower.T * lengths
        self.matrix = np.zeros((lengths.size, self._width))
        self.matrix[:, self._live] = self._upper

    def preimage(self, image: Vector) -> Vector:
        """A c with Rc = image."""
        c = np.zeros(self._width)
        c[self._live] = solve_triangular(self._upper, image, check_finite=False)
        return c

    def slope(self, gradient: Vector) -> Vector:
        """The s with Rᵀs = gradient."""
        return solve_triangular(self._upper, gradient[self._live], trans="T", check_finite=False)
