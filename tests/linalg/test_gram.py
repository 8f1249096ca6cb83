"""Products in blocks, and a matrix that is held by its root."""

import numpy as np

from pymc_concord.linalg import blocks, gram


def test_a_gram_is_read_like_its_matrix():
    rng = np.random.default_rng(0)
    root, some = rng.normal(size=(40, 9000)), rng.integers(40, size=(50, 3))
    held, whole = gram.Gram(root), root @ root.T
    keys = [3, slice(2, 9), some[0], np.s_[:, 4:7], (some[:, 0], some[:, 1]), np.ix_(*some.T[:2])]
    for key in [*keys, (some[..., None], some[:, None]), (some[:0, 0], some[:0, 1])]:
        np.testing.assert_allclose(held[key], whole[key], atol=1e-9)
    np.testing.assert_allclose(held.diagonal(), whole.diagonal())
    np.testing.assert_allclose(held @ whole, whole @ whole)


def test_factors_are_taken_from_a_root_as_from_its_matrix():
    root = np.random.default_rng(0).normal(size=(40, 9)) * np.geomspace(1e-4, 1e4, 40)[:, None]
    loadings = root[:, :2] * [1, 0.5]
    expected = root @ root.T - loadings @ loadings.T
    np.testing.assert_allclose(gram.to_array(gram.less(gram.Gram(root), loadings)), expected)


def test_products_in_blocks_equal_the_whole(monkeypatch):
    monkeypatch.setattr(blocks, "_GRAM_ROWS", 7)
    product = blocks.gram(root := np.random.default_rng(0).normal(size=(30, 5)))
    np.testing.assert_allclose(product, root @ root.T)
    np.testing.assert_array_equal(product, product.T)
