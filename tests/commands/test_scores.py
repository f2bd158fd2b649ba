import numpy as np
import pytest
from scipy import stats

from diffsynth.runs.scores import Score


def score(errors, **more):
    return Score("db", {str(i): float(error) for i, error in enumerate(errors)}, **more)


def test_the_interval_is_students():
    errors = np.random.default_rng(0).normal(5, 1, 7)
    pooled = score(errors).pooled()
    assert (pooled.low, pooled.high) == pytest.approx(
        stats.ttest_1samp(errors, 0).confidence_interval()
    )


def test_the_excess_is_a_paired_difference():
    ours, theirs = np.random.default_rng(0).normal(5, 1, (2, 7))
    excess = score(ours).excess_over(score(theirs))
    assert (excess.low, excess.high) == pytest.approx(
        stats.ttest_rel(ours, theirs).confidence_interval()
    )
    assert score(ours).excess_over(score(theirs[:-1])) is None


def test_weighted_rms_intervals_cover_the_truth():
    random, covered = np.random.default_rng(0), 0
    for _ in range(400):
        sentences = [random.normal(0, 20, count) for count in random.integers(10, 60, 25)]
        weights = {str(i): len(errors) for i, errors in enumerate(sentences)}
        pooled = score(
            [np.sqrt(np.mean(e**2)) for e in sentences], weights=weights, rms=True
        ).pooled()
        assert pooled.value == pytest.approx(np.sqrt(np.mean(np.concatenate(sentences) ** 2)))
        covered += pooled.low < 20 < pooled.high
    assert 0.92 < covered / 400 < 0.98


def test_one_item_gives_no_interval():
    assert str(score([3]).pooled()) == "3.00"
