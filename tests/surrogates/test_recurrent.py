"""The recurrent surrogate against systems that are integrated here, on paths that it has not seen."""

import numpy as np
import pytest
from scipy.signal import lfilter, lsim

from tdrcouple.surrogates import Features
from tdrcouple_plugins.surrogates.recurrent import Recurrent
from tdrcouple_plugins.surrogates.recurrent.chain import Chain
from tdrcouple_plugins.surrogates.recurrent.narx import NarxTerms
from tdrcouple_plugins.surrogates.recurrent.signals import load_signals

STEP, TIMES, UNSEEN = 0.02, 250, 10


@pytest.fixture(autouse=True)
def short_chains(request, monkeypatch):
    """Longer ones would take most of the time."""
    masses = 2 if "frame" in request.node.name else 1
    monkeypatch.setattr("tdrcouple_plugins.surrogates.recurrent.chain_search._MOST_MASSES", masses)


def inputs(runs, loads=1, variables=1, seed=0):
    """Coloured loads of about unit size, and variables within some 20% of 1."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((runs + UNSEEN, TIMES, loads))
    return lfilter([0.6], [1, -0.8], noise, axis=1), np.exp(0.08 * rng.standard_normal((runs + UNSEEN, variables)))


def integrate(slopes, loads, start):
    """The first state, by two Runge–Kutta steps between the samples of the first load."""
    x, h = np.outer(start, np.ones(len(loads))), STEP / 2
    history = [x[0]]
    for now, following in zip(loads[:, :-1, 0].T, loads[:, 1:, 0].T, strict=True):
        for part in (0, 0.5):
            begin, middle, end = (now + (following - now) * (part + share) for share in (0, 0.25, 0.5))
            k1 = np.array(slopes(*x, begin))
            k2 = np.array(slopes(*(x + h / 2 * k1), middle))
            k3 = np.array(slopes(*(x + h / 2 * k2), middle))
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + np.array(slopes(*(x + h * k3), end)))
        history.append(x[0])
    return np.transpose(history)


def oscillator(loads, parameters):
    return integrate(lambda x, v, w: (v, 5 * w - 0.8 * v - 40 * parameters[:, 0] * x), loads, [0, 0])


def coordinates(loads, parameters):
    return np.dstack([loads, np.repeat(parameters[:, None], loads.shape[1], axis=1)])


def fitted(loads, parameters, response):
    ends = np.full(loads.shape[2] + parameters.shape[1], 3.0)  # so that the coordinates are the inputs themselves
    surrogate = Recurrent(Features(tuple(map(str, range(len(ends)))), -ends, ends, ends < 0))
    surrogate.fit(coordinates(loads, parameters), response)
    return surrogate


def predict(surrogate, loads, parameters):
    return surrogate.mean(coordinates(loads, parameters))


def learn(loads, parameters, response):
    """The surrogate, and its largest error on the unseen paths as a share of their range. It sees 7 digits."""
    surrogate = fitted(loads[:-UNSEEN], parameters[:-UNSEEN], response[:-UNSEEN].astype(np.float32))
    errors = predict(surrogate, loads[-UNSEEN:], parameters[-UNSEEN:]) - response[-UNSEEN:]
    return surrogate, np.abs(errors).max() / np.ptp(response[-UNSEEN:])


def test_three_runs_give_a_linear_system_of_two_masses_and_two_loads():
    loads, parameters = inputs(3, loads=2, variables=0)
    stiffness = np.array([[300.0, -100], [-100, 100]])
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, -0.004 * stiffness]])
    system = (a, np.eye(4)[:, 2:], np.eye(4)[1:2], np.zeros((1, 2)))
    response = np.array([lsim(system, each, STEP * np.arange(TIMES))[1] for each in loads])
    assert learn(loads, parameters, response)[1] < 1e-3


@pytest.mark.parametrize(
    ("slopes", "start"),
    [
        (lambda x, v, w, p: (v, 5 * w - 0.8 * p[1] * v - 40 * p[0] ** 2 * x), [0, 0]),
        (lambda x, v, w, p: (v, 15 * w - 0.8 * v - 40 * p[0] * (x + x**3)), [0, 0]),
        (lambda x, v, w, p: (v, (1 + 2 * w) * abs(1 + 2 * w) - 0.8 * v - 40 * p[0] * x), [0, 0]),
        (lambda x, v, w, p: (v, 9.81 + 5 * w - 0.8 * v - 40 * p[0] * x), [0.5, -1]),
        (lambda x, w, p: (30 * w - 2 * p[0] * (x - 300),), [320]),
    ],
    ids=["uncertain", "hardening", "drag", "mean and start", "first order"],
)
def test_smooth_systems(slopes, start):
    loads, parameters = inputs(12, variables=2)
    response = integrate(lambda *state: slopes(*state, parameters.T), loads, start)
    assert learn(loads, parameters, response)[1] < 0.01


@pytest.mark.parametrize(
    "felt", [lambda w, t: w * t * np.exp(1 - t), lambda w, t: w + 3 * np.tanh(t - 2) ** 3], ids=["envelope", "force"]
)
def test_a_function_of_time_that_the_solver_holds(felt):
    loads, parameters = inputs(4, variables=0)
    response = oscillator(felt(loads, STEP * np.arange(TIMES)[:, None]), np.ones((len(loads), 1)))
    assert learn(loads, parameters, response)[1] < 0.02


def test_an_absolute_value():
    loads, parameters = inputs(6)
    assert learn(loads, parameters, np.abs(oscillator(loads, parameters)))[1] < 0.01


def test_bouc_wen_hysteresis():
    loads, parameters = inputs(6)

    def slopes(x, v, z, w):
        return v, -3 * w - 0.5 * v - 8 * x - 50 * z, v - (abs(v) * z + v * abs(z)) / (0.1 * parameters[:, 0])

    surrogate, error = learn(loads, parameters, integrate(slopes, loads, [0, 0, 0]))
    assert isinstance(surrogate.model, Chain)
    assert error < 0.01


def test_the_lower_drift_of_a_bilinear_frame():
    loads, parameters = inputs(9)
    x, v, plastic = np.zeros((3, 2, len(loads)))
    reach, stiffness, h = np.outer([0.03, 0.02], parameters[:, 0]), np.array([[200], [150]]), STEP / 10
    response = np.zeros(loads.shape[:2])
    for step in range(10 * (TIMES - 1)):
        n, part = divmod(step, 10)
        drift = np.diff(x, axis=0, prepend=0)
        plastic = np.clip(plastic, drift - reach, drift + reach)
        shear = stiffness * (drift - 0.9 * plastic)
        ground = 3 * (loads[:, n, 0] * (1 - part / 10) + loads[:, n + 1, 0] * part / 10)
        v += h * (np.diff(shear, axis=0, append=0) - ground - 0.6 * v)
        x += h * v
        response[:, n + 1] = x[0]
    assert np.abs(response).max() > 4 * 0.03
    assert learn(loads, parameters, response)[1] < 0.03


def test_a_response_to_something_unseen_has_a_large_error():
    loads, parameters = inputs(6)
    response = oscillator(inputs(6, seed=1)[0], parameters)
    assert fitted(loads[:6, :100], parameters[:6], response[:6, :100]).error > 0.3


@pytest.mark.parametrize("copies", [1, 100])
def test_a_slowly_growing_path_is_nan_and_an_integrator_is_not(copies):
    poles = np.tile([0.9, 1.0, 1.002], copies)
    coefficients = np.column_stack([poles, np.ones_like(poles), np.zeros_like(poles)])
    y = NarxTerms(1, load_signals(1), offset=False).simulate(coefficients, np.ones((len(poles), 1, TIMES)))
    assert y[0, -1] == pytest.approx(10)
    assert y[1, -1] == pytest.approx(TIMES)
    assert np.isnan(y[2]).all()


def test_a_path_that_runs_away_is_nan_and_leaves_the_others():
    loads, parameters = inputs(4, variables=0)
    response = integrate(lambda x, v, w: (v, 4 * w - 1.5 * v - 40 * (x - x**3)), loads, [0, 0])
    surrogate, _ = learn(loads, parameters, response)
    predicted = predict(surrogate, loads[-2:] * [[[1]], [[30]]], parameters[-2:])
    assert predicted[0] == pytest.approx(response[-2], abs=0.01 * np.ptp(response))
    assert np.isnan(predicted[1]).all()


def test_failed_runs_units_and_shorter_predictions():
    loads, parameters = inputs(8)
    response = 1e-9 * oscillator(loads, parameters)
    response[2, 100:] = np.nan
    loads, parameters = 1e6 * loads, np.column_stack([2e11 * parameters, np.full(len(loads), 0.3)])
    surrogate, error = learn(loads, parameters, response)
    assert error < 0.01
    assert predict(surrogate, loads[-1:, :2], parameters[-1:]) == pytest.approx(response[-1:, :2], abs=1e-12)
    assert predict(surrogate, loads[-1:, :60], parameters[-1:]) == pytest.approx(response[-1:, :60], abs=1e-12)


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_response(value):
    loads, parameters = inputs(4)
    surrogate = fitted(loads[:4], parameters[:4], np.full((4, TIMES), value))
    assert predict(surrogate, loads[4:], parameters[4:]) == pytest.approx(value, abs=1e-6)


def test_bad_data_is_refused():
    loads, parameters = inputs(2)
    with pytest.raises(ValueError, match="needs 2 good runs"):
        fitted(loads, parameters, np.nan * loads[..., 0])
    surrogate = fitted(loads[:, :50], parameters, 2 * loads[:, :50, 0])
    for wrong in ((loads[:, :50], parameters[:, :0]), (loads, parameters)):
        with pytest.raises(ValueError, match="up to 50 times of 2 inputs"):
            predict(surrogate, *wrong)
