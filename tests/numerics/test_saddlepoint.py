import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from tdrcouple.numerics import Saddlepoint


def even_samples(distribution, count=20_000):
    return distribution.ppf((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize("z", [-4, -2, 0, 2, 4])
def test_normal_samples_give_the_normal_distribution_in_both_tails(z):
    fitted = Saddlepoint.fit(even_samples(stats.norm(10, 2)))
    assert fitted.cdf(10 + 2 * z) == pytest.approx(ndtr(z), rel=0.05)
    assert fitted.sf(10 + 2 * z) == pytest.approx(ndtr(-z), rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_tail_is_followed_where_a_normal_fit_is_five_times_too_low(sign):
    gamma = stats.gamma(20)
    fitted = Saddlepoint.fit(sign * even_samples(gamma))
    tail = fitted.sf if sign > 0 else fitted.cdf
    assert tail(sign * gamma.isf(1e-3)) == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("distribution", [stats.uniform(), stats.beta(2, 8), stats.rayleigh(), stats.lognorm(1)])
@pytest.mark.parametrize("tail", [0.01, 0.05])
def test_the_samples_take_over_where_there_is_no_saddlepoint(distribution, tail):
    fitted = Saddlepoint.fit(even_samples(distribution))
    assert fitted.cdf(distribution.ppf(tail)) == pytest.approx(tail, rel=0.1)
    assert fitted.sf(distribution.isf(tail)) == pytest.approx(tail, rel=0.25)


@given(st.lists(st.integers(-1000, 1000), min_size=4, max_size=60), st.sampled_from([1, 3, 5]))
def test_any_samples_give_a_rising_map_and_its_inverse(numbers, power):
    fitted = Saddlepoint.fit(np.array(numbers, dtype=float) ** power)
    z = np.linspace(-8, 8, 81)
    values = fitted.from_normal(z)
    assert np.all(np.diff(values) > 0)
    assert fitted.to_normal(values) == pytest.approx(z, abs=0.01)


def test_equal_samples_give_a_step():
    assert Saddlepoint.fit([3.0] * 10).cdf([2.999, 3.001]).tolist() == [0, 1]


@pytest.mark.parametrize("samples", [[1, 2, 3], [1, 2, 3, np.nan]])
def test_too_few_or_unknown_samples_are_refused(samples):
    with pytest.raises(ValueError, match="four or more"):
        Saddlepoint.fit(samples)
