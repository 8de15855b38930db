import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from tdrcouple.numerics import find_design_point
from tdrcouple.plugin import BudgetExhausted


class Solver:
    """Counts distinct points, as an evaluator does."""

    def __init__(self, function, budget=np.inf):
        self.function, self.budget, self.seen, self.batches = function, budget, set(), []

    def __call__(self, points):
        new = {row.tobytes() for row in points + 0.0} - self.seen
        if len(self.seen) + len(new) > self.budget:
            raise BudgetExhausted("no calls left")
        self.seen |= new
        self.batches.append(len(new))
        with np.errstate(all="ignore"):
            return self.function(*points.T)


def search(function, dimension, **options):
    return find_design_point(Solver(function, **options), np.zeros(dimension))


def printed(values, digits):
    return np.array([float(f"{value:.{digits - 1}e}") for value in values])


def lognormal(z, mean, cov):
    return mean * np.exp(np.sqrt(np.log1p(cov**2)) * z) / np.sqrt(1 + cov**2)


def test_a_median_that_fails_gives_a_negative_index():
    point = search(lambda r, s: (3 + r) - (5 + s), 2)
    assert (point.status, point.beta) == ("converged", pytest.approx(-1.4142, abs=1e-4))
    assert point.u == pytest.approx([1, -1])


def test_a_median_on_the_limit_gives_one_half():
    point = search(lambda x, y: np.exp(x) - np.exp(y / 2), 2)
    assert (point.status, point.beta) == ("converged", 0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "margin", [lambda r, s: 2 + ndtr(r) - ndtr(s), lambda x, y: 1 + x * x + y * y, lambda x, y: 1 + 0 * x]
)
def test_impossible_and_certain_failure_have_no_made_up_index(margin, sign):
    point = search(lambda *u: sign * margin(*u), 2)
    assert (point.status, point.beta) == ("converged", sign * np.inf)


def test_a_search_cut_short_says_so_and_is_not_one_half():
    point = search(lambda x, y: 5 - x - y, 2, budget=3)
    assert point.status == "budget_exhausted"
    assert not point.usable
    assert ndtr(-point.beta) == pytest.approx(2.0348e-4, rel=1e-4)
    assert np.isnan(search(lambda x, y: 5 - x - y, 2, budget=2).beta)


def test_it_steps_back_from_nan():
    point = search(lambda u: np.sqrt(1 + 0.3 * u) - 0.2, 1)
    assert (point.status, point.beta) == ("converged", pytest.approx(3.2, abs=1e-3))


@pytest.mark.parametrize("crash", [np.nan, -np.inf])
def test_crashes_beyond_the_limit_do_no_harm_and_crashes_before_it_are_never_safe(crash):
    assert search(lambda u: np.where(u > 2.5, crash, np.exp(2) - np.exp(u)), 1).beta == pytest.approx(2, abs=1e-3)
    point = search(lambda u: np.where(u > 2.5, crash, 20 - u), 1)
    assert point.status == "not_converged"
    assert "no value" in point.reason


def test_a_median_without_a_value_is_stepped_around():
    assert search(lambda x, y: np.where(x * x + y * y < 0.01, np.nan, 3 - x), 2).beta == pytest.approx(3)


@pytest.mark.parametrize(("digits", "error"), [(7, 1e-4), (6, 2e-4), (4, 2e-3)])
def test_rounded_output(digits, error):
    point = search(lambda e, f: 8e-8 - printed(lognormal(f, 1e4, 0.2) / lognormal(e, 2.1e11, 0.1), digits), 2)
    assert (point.status, point.beta) == ("converged", pytest.approx(2.4056, abs=error))


@pytest.mark.parametrize("scatter", [1.0, 0.1, 0.03])
def test_six_digits_of_which_few_vary(scatter):
    alpha = np.array([0.8, 0.5, 0.3, 0.1, 0.1])
    point = search(lambda *u: 300 + 3.2 * scatter - printed(300 + scatter * (alpha @ u), 6), 5)
    assert (point.status, point.beta) == ("converged", pytest.approx(3.2, abs=1e-3 / scatter))
    assert point.alpha == pytest.approx(alpha, abs=0.03)


@pytest.mark.parametrize(
    "margin",
    [
        lambda x, y: np.where(x + y > 3, -1.0, 1.0),
        lambda x, y: 3 - x + 0.3 * np.sin(1e7 * (x + 2.3 * y) ** 2),
        lambda x, y: np.where(x > 2, -1.0, 3 - x),
    ],
    ids=["a flag", "noise", "a jump"],
)
def test_it_says_when_it_has_not_converged(margin):
    point = search(margin, 2)
    assert point.status == "not_converged"
    assert point.reason


@given(st.floats(-0.1, 3), st.floats(-1, 1), st.integers(-200, 200))
def test_parabolas_of_any_curvature_and_scale(curvature, shift, exponent):
    def height(y):
        return 3 + curvature * (y - shift) ** 2

    true = minimize_scalar(lambda y: np.hypot(y, height(y)), bounds=(-4, 4)).fun
    point = search(lambda x, y: 10.0**exponent * (height(y) - x), 2)
    assert (point.status, point.beta) == ("converged", pytest.approx(true, abs=1e-3))


@pytest.mark.parametrize(
    ("margin", "beta"),
    [
        (lambda x, y: 1e6 - np.exp(3 * x + 4 * y), np.log(1e6) / 5),
        (lambda x, y: np.exp(3 * x + 4 * y) - 1e-6, np.log(1e6) / 5),
        (lambda x, y: 5 - x * y, np.sqrt(10)),
        (lambda x, y: 1 - np.maximum(x - 2, 0), 3),
        (lambda x, y: (10 + 5 * x) ** 3 + (9.9 + 5 * y) ** 3 - 18, 2.2260),
        (lambda x, y: (10 + 5 * x) ** 4 + 2 * (10 + 5 * y) ** 4 - 20, 2.3655),
        (lambda x, y: 1.9 - ndtr(x) - ndtr(y), 1.644854 * np.sqrt(2)),
    ],
    ids=["steep", "shallow", "saddle", "plateau", "cubic", "quartic", "bounded"],
)
def test_hard_shapes(margin, beta):
    point = search(margin, 2)
    assert (point.status, point.beta) == ("converged", pytest.approx(beta, abs=1e-3))


@pytest.mark.parametrize(("height", "bends"), [(3.4, [0.12, 0.17, 0.22]), (5.5, [-0.49, -0.25, 0.15])])
def test_a_limit_that_bends_towards_the_median_more_than_a_sphere(height, bends):
    """Its apex is a saddle of the distance, from which the search must slide to the side."""
    point, k = search(lambda x, *y: height - x - np.array(bends) @ np.square(y), 4), max(bends)
    assert (point.status, point.beta) == ("converged", pytest.approx(np.sqrt(height / k - 0.25 / k**2), abs=2e-3))


def test_a_start_beyond_a_band_of_failure_does_not_give_its_far_side():
    assert find_design_point(Solver(lambda u: (u - 3) * (u - 4)), np.array([4.2])).beta == pytest.approx(3, abs=1e-3)


def test_gradients_are_batches_and_a_warm_start_needs_one():
    def margin(*u):
        return 9 - np.exp(0.2 * np.array(u)).sum(axis=0) + 0.1 * u[0]

    cold, warm = Solver(margin), Solver(margin)
    first = find_design_point(cold, np.zeros(7))
    assert cold.batches[0] == 8
    assert len(cold.seen) <= 45
    assert find_design_point(warm, first.u, like=first).beta == pytest.approx(first.beta, abs=1e-4)
    assert warm.batches == [1, 8]
