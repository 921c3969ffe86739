"""Numbers in the log and the reports."""

import pytest

from changescope.engine import wording


@pytest.mark.parametrize(
    "value, text", [(50.0, "50"), (3000, "3,000"), (0.5, "0.5"), (-0.0, "0"), (1.23456e-5, "0.0000123"), (99.99, "100")]
)
def test_a_number_has_no_exponent_and_no_idle_zeros(value, text):
    assert wording.number(value) == text


def test_sizes_take_the_unit_that_fits():
    areas = [wording.area(size) for size in (2.25, 2664.2, 52_340, 4.2e6, 3.1e9)]
    assert areas == ["2.25 m²", "2,664 m²", "5.23 ha", "420 ha", "3,100 km²"]
    assert wording.area(52_340, has_crs=False) == "52,340 pixels"
    assert [wording.length(metres) for metres in (0.5002, 30, 2999.7)] == ["0.5 m", "30 m", "3 km"]
