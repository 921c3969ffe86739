import numpy as np
import pytest

from changescope.engine.pointwise import by_rows, planes_by_rows, product, sums_of_products


@pytest.mark.parametrize("shape", [(1, 1), (40, 30), (333, 700), (35, 9000)])
def test_rows_join_to_what_the_whole_gives(shape):
    bands, plane = np.random.default_rng(0).random((3, *shape), "f4"), np.random.default_rng(1).random(shape, "f4")
    assert np.array_equal(by_rows(np.multiply, bands, plane), bands * plane)
    found = planes_by_rows(lambda rows: {"sum": bands[:, rows].sum(0), "high": plane[rows] > 0.5}, shape)
    assert np.array_equal(found["sum"], bands.sum(0))
    assert found["high"].dtype == bool
    assert np.array_equal(found["high"], plane > 0.5)


@pytest.mark.parametrize("count", [0, 5, 2048, 50_001])
@pytest.mark.parametrize("shape", [(1, 1), (24, 5), (80, 80)])
def test_the_product_is_the_plain_one(shape, count):
    random = np.random.default_rng(0)
    matrix, pixels = random.normal(size=shape), random.normal(size=(shape[1], 2 * count)).astype("f4")
    for given in (pixels[:, :count], pixels[:, ::2], np.asfortranarray(pixels)):
        np.testing.assert_allclose(product(matrix, given), matrix @ given, atol=1e-9)


@pytest.mark.parametrize("bands", [1, 6, 40])
def test_sums_of_products_are_the_plain_ones(bands):
    a, b = np.random.default_rng(0).normal(size=(2, bands, 20_001))
    np.testing.assert_allclose(sums_of_products(a, b[:3]), a @ b[:3].T, atol=1e-9)
    np.testing.assert_allclose(sums_of_products(a, a), a @ a.T, atol=1e-9)
