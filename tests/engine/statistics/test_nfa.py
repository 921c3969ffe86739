"""Tail probabilities, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from changescope.engine.statistics.nfa import log10_binomial_tail, log10_chi2_tail


@pytest.mark.parametrize("p", [1e-6, 0.02, 0.5, 0.97])
def test_the_binomial_tail_agrees_with_scipy_and_never_underflows(p):
    for trials in (1, 30, 3000):
        successes = np.unique(np.linspace(0, trials, 40).astype(int))
        terms = stats.binom.logpmf(np.arange(trials + 1), trials, p)
        expected = [special.logsumexp(terms[k:]) / np.log(10) for k in successes]
        np.testing.assert_allclose(log10_binomial_tail(trials, successes, p), expected, rtol=1e-5, atol=1e-9)


def test_the_chi_square_tail_never_underflows():
    values = np.geomspace(0.01, 1e7, 50)
    np.testing.assert_allclose(log10_chi2_tail(values, 2), -values / 2 / np.log(10), rtol=1e-6)
    np.testing.assert_allclose(
        log10_chi2_tail(values, 1), np.log10(2) + special.log_ndtr(-np.sqrt(values)) / np.log(10), rtol=1e-6
    )
