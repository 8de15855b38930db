import numpy as np
import pytest
from scipy import optimize, stats

from tdrcouple.surrogates import Features
from tdrcouple.surrogates.calibration import Calibration
from tdrcouple.surrogates.hot_spots import OutputModel, hot_spots
from tdrcouple_plugins.surrogates.gp import GaussianProcess
from tdrcouple_plugins.surrogates.gp.kernel import Kernel
from tdrcouple_plugins.surrogates.gp.kriging import Kriging

FEATURES = Features(tuple("abc"), np.full(3, 1.0), np.full(3, 2.0), np.zeros(3, dtype=bool))
THETA = np.log([0.7, 0.2, 0.05, 1e-3, 2, 3, 5])
X, UNSEEN = np.split(np.random.default_rng(0).uniform(-3, 3, (240, 3)), [40])


def fitted(response, runs=40):
    model = GaussianProcess(FEATURES)
    for count in range(runs % 8 + 8, runs + 1, 8):
        model.fit(X[:count], response(X[:count]))
    return model


@pytest.mark.parametrize("smoothness", [1.5, 2.5, np.inf])
def test_the_evidence_is_a_normal_density_and_its_gradient_is_right(smoothness):
    x, y, related = X[:12], np.sin(X[:12, 0]), np.arange(12)[:, None] % 2 == np.arange(12) % 2

    def misfit(theta, y=y):
        return Kernel(smoothness, theta).misfit(x, y, related)

    normal = stats.multivariate_normal(cov=Kernel(smoothness, THETA)(x, x) * related + 1e-3 * np.eye(12))
    assert misfit(THETA)[0] - misfit(THETA, 0 * y)[0] == pytest.approx(normal.logpdf(0 * y) - normal.logpdf(y))
    assert misfit(THETA)[1] == pytest.approx(optimize.approx_fprime(THETA, lambda at: misfit(at)[0], 1e-6), abs=1e-4)


def test_errors_left_out_are_those_of_a_fit_without_the_run():
    kernel, y = Kernel(2.5, THETA), np.sin(X[:, 0])
    residual, variance = Kriging(kernel, X, y).left_out()
    without = Kriging(kernel, X[1:], y[1:])
    assert (residual[0], variance[0]) == pytest.approx((y[0] - without.mean(X[:1])[0], without.variance(X[:1])[0]))


def test_a_product_of_powers_takes_few_runs():
    def stress(x):
        return np.prod((1.5 + x / 6) ** [1, -1, -2], axis=1)

    model = fitted(stress, 9)
    assert model.mean(UNSEEN) == pytest.approx(stress(UNSEEN), rel=1e-4)
    assert not model.kinked


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_or_least_of_three_planes_is_found_out(sign):
    model = fitted(lambda x: sign * x.max(axis=1))
    assert model.kinked
    assert model.mean(UNSEEN) == pytest.approx(sign * UNSEEN.max(axis=1), abs=1e-2)


def test_a_curved_response_is_not_taken_for_a_kinked_one():
    assert not fitted(lambda x: np.sin(x[:, 0]) + 0.2 * x[:, 1] * x[:, 2]).kinked


def test_a_hot_spot_counts_before_it_has_governed_in_any_run():
    x = X[X[:, 1] < 1][:12]
    field = np.column_stack([0.1 * x[:, 0], x[:, 1] - 2, 0.1 * x[:, 0] - 0.01, x[:, 2] - 50])
    assert not field.argmax(axis=1).any()
    assert set(hot_spots(x, field)) == {0, 1}


def test_more_places_than_hot_spots_still_give_the_maximum():
    angles = np.linspace(0, 2 * np.pi, 90)
    field = X[:, :2] @ [np.cos(angles), np.sin(angles)]
    assert np.max([*hot_spots(X, field).values()], axis=0).tolist() == field.max(axis=1).tolist()


@pytest.mark.parametrize("fault", ["renumbered", "missing", "of another quantity"])
def test_a_field_that_is_of_no_use_is_set_aside(fault):
    y, rng = X @ [1, 2, 3], np.random.default_rng(1)
    field = y[:, None] - rng.permuted(np.tile(np.arange(5.0), (len(y), 1)), axis=1)
    field[0] += {"renumbered": 0, "missing": np.nan, "of another quantity": 1}[fault]
    model = OutputModel(GaussianProcess, FEATURES)
    model.fit(X, y, field)
    assert model.predictor.mean(UNSEEN) == pytest.approx(UNSEEN @ [1, 2, 3], abs=1e-3)


@pytest.mark.parametrize("scale", [0.7, 1, 3])
def test_calibrated_intervals_hold_whatever_the_regressor_claims(scale):
    class Claims:
        mean, variance = staticmethod(np.zeros_like), staticmethod(np.ones_like)

    calibration, held = Calibration(), []
    for error in scale * np.random.default_rng(0).standard_normal((600, 1)):
        held.append(abs(error[0]) < 1.96 * calibration.factor)
        calibration.update(Claims, error, error)
    assert np.mean(held) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 600)
    assert calibration.factor < 2 * max(scale, 1)


@pytest.mark.parametrize(
    "response",
    [lambda rate, load, t: load / (2.6 - rate * t), lambda rate, load, t: rate * load**3 * t**1.5],
    ids=["wear", "growth"],
)
def test_a_response_to_age_takes_few_runs(response):
    """Without scales of their own, the first errs by 2% after as many runs, and the second by far more."""
    low, high = np.array([1.0, 1.0, 0.0]), np.array([2.0, 2.0, 1.0])
    model = GaussianProcess(Features(("rate", "load", "t"), low, high, np.zeros(3, dtype=bool), rates=(0,)))
    x = np.vstack([[0, 0, -3], X[:15]])
    y, true = (response(*(low + (each + 3) / 6 * (high - low)).T) for each in (x, UNSEEN))
    model.fit(x, y)
    assert np.sqrt(np.mean((model.mean(UNSEEN) / true - 1) ** 2)) < 0.01
