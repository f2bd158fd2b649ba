import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffsynth.rate.factors import estimate_slopes, region_factors

FASTER, SLOWER = (0.68, 0.69, 1.434), (0.44, 0.63, 2.39)


@given(st.floats(0.4, 2.5), st.lists(st.integers(0, 100), min_size=3, max_size=3).filter(any))
def test_factors_are_positive_and_give_the_exact_total(factor, times):
    factors = region_factors(factor, SLOWER, np.array(times))
    assert (factors > 0).all()
    assert factors @ times == pytest.approx(factor * sum(times))


def test_factors_keep_the_ratios_of_the_papers_lines():
    factors = region_factors(0.5, FASTER, np.array([2.0, 1.0, 1.0]))
    assert factors / factors[0] == pytest.approx(np.array([0.66, 0.655, 0.283]) / 0.66)


def test_slopes_come_back_from_times_that_follow_them():
    slopes, normal = np.array([0.5, 0.5, 2.0]), np.array([[3.0, 1, 2], [1, 1, 1], [5, 1, 3]])
    other = normal * (1 + slopes * (np.array([[0.6], [0.8], [1.5]]) - 1))
    assert estimate_slopes(normal, other, faster=True) == pytest.approx(slopes)
    assert estimate_slopes(normal, other, faster=False) == pytest.approx(slopes)
    assert np.isnan(estimate_slopes(normal[:2], other[:2], faster=False)).all()


@pytest.mark.parametrize("silent", [1.0, 5.0, 100.0])
def test_padding_does_not_take_the_change_from_the_speech(silent):
    times = np.array([1.0, 0.0, silent])
    assert region_factors(1.5, SLOWER, times)[0] >= 1.2
    assert region_factors(0.7, FASTER, times)[0] <= 0.8
