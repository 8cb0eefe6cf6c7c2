"""A matrix made without SciPy's constructor is as good as one made with it."""

import numpy as np
import pytest
import scipy.sparse as sp

from fdrs_model.linear.csr import from_sorted


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_it_is_a_valid_matrix(share):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(7, 5)) * (rng.random((7, 5)) < share)
    rows, columns = np.nonzero(dense)
    matrix = from_sorted(rows, columns, dense[rows, columns], dense.shape)
    assert vars(matrix).keys() >= vars(sp.csr_array(dense)).keys()
    matrix.check_format()
    np.testing.assert_allclose((matrix.T @ matrix).toarray(), dense.T @ dense)
    np.testing.assert_array_equal(matrix[[4, 1]].toarray(), dense[[4, 1]])
