import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr

from tdrcouple.numerics import bivariate_normal, mean_excess

LEVELS = st.floats(-6, 6)


@given(LEVELS, LEVELS, st.floats(-0.99, 0.99))
def test_the_bivariate_normal_agrees_with_quadrature(h, k, rho):
    def integrand(x):
        return np.exp(-x * x / 2) / np.sqrt(2 * np.pi) * ndtr((k - rho * x) / np.sqrt(1 - rho**2))

    expected = integrate.quad(integrand, -12, h, epsabs=1e-17, epsrel=1e-9)[0]
    assert bivariate_normal(h, k, rho) == pytest.approx(expected, rel=1e-6, abs=1e-15)


@given(LEVELS, LEVELS)
def test_fully_correlated_normals(h, k):
    assert bivariate_normal(h, k, 1) == pytest.approx(ndtr(min(h, k)), abs=1e-14)
    assert bivariate_normal(h, k, -1) == pytest.approx(max(ndtr(h) - ndtr(-k), 0), abs=1e-14)


def test_infinite_limits():
    assert bivariate_normal([np.inf, -np.inf], -2, 0.3) == pytest.approx([ndtr(-2), 0])


@pytest.mark.parametrize("level", [-3.0, 0.0, 1.5])
def test_mean_excess(level):
    assert mean_excess(2, level) == pytest.approx(stats.norm(0, 2).expect(lambda x: x - level, lb=level))
    assert mean_excess(0, level) == max(-level, 0)
