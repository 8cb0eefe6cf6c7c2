import numpy as np
import pytest

from fdrs_model.linear import gram


@pytest.mark.parametrize("shape", [(500, 7), (90, 37), (5, 50)])
def test_a_large_gram_matrix_is_made_in_parts(shape, monkeypatch):
    matrix, pauses = np.random.default_rng(0).standard_normal(shape), []
    monkeypatch.setattr(gram, "SIDE", 16)
    monkeypatch.setattr(gram, "MOST_PRODUCTS", 2000)
    monkeypatch.setattr(gram, "heed", lambda: pauses.append(None))
    np.testing.assert_allclose(gram.gram_of(matrix), matrix.T @ matrix, atol=1e-11)
    assert len(pauses) > matrix.size * shape[1] / 2 / 2000
