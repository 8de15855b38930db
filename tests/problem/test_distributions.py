import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from helpers import STANDARD_NORMAL, analytic_study, unit_process
from tdrcouple import StudyError
from tdrcouple.problem.marginals import FAMILIES

Z, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def problem_of(correlation=None, **inputs):
    return analytic_study(inputs, "X", "y > 0", correlation=correlation or {}).problem


def from_normal(table):
    problem = problem_of(X=table)
    return lambda z, t=0.0: problem.inputs([np.asarray(z, dtype=float)], t)["X"]


def lognormal(cov):
    return {"distribution": "lognormal", "mean": 1, "cov": cov}


@pytest.mark.parametrize(
    ("name", "level", "tail"), [("lognormal", 50, 3.3573e-4), ("Gumbel", 180, 3.3157e-3), ("WEIBULL", 50, 1.14445e-2)]
)
def test_mean_and_std_describe_the_variable_itself(name, level, tail):
    variable = from_normal({"distribution": name, "mean": 100, "std": 20})
    z = optimize.brentq(lambda z: variable(z) - level, -8, 8)
    assert special.ndtr(-abs(z)) == pytest.approx(tail, rel=1e-4)


@given(st.sampled_from(sorted(FAMILIES)), st.floats(-9, 11), st.floats(-4, 0.5))
def test_every_family_has_the_moments_it_was_given(name, magnitude, spread):
    mean, std = 10**magnitude, 10 ** (magnitude + spread)
    values = FAMILIES[name](np.array(mean), np.array(std)).from_normal(Z)
    assert np.all(np.diff(values) >= 0)
    assert WEIGHTS @ values == pytest.approx(mean, rel=1e-4)
    assert np.sqrt(WEIGHTS @ (values - mean) ** 2) == pytest.approx(std, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"distribution": "uniform", "lower": 2, "upper": 3}, stats.uniform(2, 1)),
        ({"distribution": "normal", "mean": -4, "cov": 0.5}, stats.norm(-4, 2)),
        ({"distribution": "weibull", "shape": 2, "scale": 8}, stats.weibull_min(2, scale=8)),
        ({"distribution": "gamma", "mean": 6, "std": 3}, stats.gamma(4, scale=1.5)),
        ({"distribution": "gamma", "shape": 4, "mean": 6}, stats.gamma(4, scale=1.5)),
        ({"distribution": "exponential", "mean": 2}, stats.expon(scale=2)),
        ({"distribution": "beta", "a": 2, "b": 5, "lower": 1, "upper": 4}, stats.beta(2, 5, 1, 3)),
        ({"distribution": "genextreme", "c": -0.1, "loc": 5, "scale": 2}, stats.genextreme(-0.1, 5, 2)),
        ({"distribution": "logistic", "mean": 1, "std": np.pi}, stats.logistic(1, np.sqrt(3))),
        (stats.rayleigh(scale=3), stats.rayleigh(scale=3)),
        (stats.rv_histogram(([1, 1], [0, 2, 4])), stats.uniform(0, 4)),
    ],
)
def test_quantiles_are_scipys_for_few_values_and_for_many(table, expected):
    for z in (np.linspace(-7, 7, 15), np.linspace(-7, 7, 5001)):
        exact = np.where(z < 0, expected.ppf(special.ndtr(z)), expected.isf(special.ndtr(-z)))
        assert from_normal(table)(z) == pytest.approx(exact, rel=1e-5, abs=1e-9)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_scipys_newer_distributions():
    assert from_normal(stats.Normal(mu=3, sigma=2))([-9, 0, 9]) == pytest.approx([-15, 3, 21])


def test_a_process_follows_its_mean_and_std_in_time():
    process = from_normal(unit_process() | {"process": "gumbel", "mean": "10 + 5 * t", "std": lambda t: 1 + t})
    values = process(Z[:, None], np.array([0.0, 1.0]))
    assert WEIGHTS @ values == pytest.approx([10, 15])
    assert WEIGHTS @ (values - [10, 15]) ** 2 == pytest.approx([1, 4])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (STANDARD_NORMAL | {"std": -1}, r"X\.std: it must be above zero"),
        (STANDARD_NORMAL | {"std": float("nan")}, r"X\.std"),
        (STANDARD_NORMAL | {"std": True}, r"X\.std"),
        (STANDARD_NORMAL | {"cov": 0.1}, "either 'std' or 'cov'"),
        (STANDARD_NORMAL | {"scale": 1}, "in one way"),
        (STANDARD_NORMAL | {"mean": "t"}, "cannot depend on t"),
        (STANDARD_NORMAL | {"distribution": "nromal"}, "Did you mean 'normal'"),
        (STANDARD_NORMAL | {"distribution": "poisson"}, "poisson does not take this key. Give 'mu'"),
        (STANDARD_NORMAL | {"distribution": "lognormal"}, r"X\.mean: it must be above zero"),
        (STANDARD_NORMAL | {"distribution": "cauchy"}, "no finite mean"),
        ({"distribution": "normal", "mean": 1, "sdt": 1}, r"X\.sdt: unknown key. Did you mean 'std'"),
        ({"distribution": "normal", "mean": 0, "cov": 0.1}, "mean of zero"),
        ({"distribution": "uniform", "lower": 3, "upper": 2}, "'lower' the smaller"),
        ({"distribution": "beta", "a": -1, "b": 1}, "not valid for beta"),
        ({"distribution": "beta", "a": 1}, r"X\.b: beta needs a number"),
        (unit_process() | {"std": "0.5 - t"}, r"X\.std: it must be zero or more; found -.* at t = 0\.5"),
        (stats.poisson(-3), "valid parameters"),
        (stats.norm(0, -1), "valid parameters"),
        (stats.norm([0, 1]), "single"),
        (stats.norm, "no parameters"),
    ],
)
def test_a_wrong_distribution_is_refused_by_key(table, message):
    with pytest.raises(StudyError, match=message):
        problem_of(X=table)


def test_nataf_gives_the_closed_form_for_lognormals():
    mixing = problem_of({"X": {"Y": 0.999}}, X=lognormal(0.3), Y=lognormal(0.3)).mixing
    assert (mixing @ mixing.T)[0, 1] == pytest.approx(0.9990418, abs=1e-7)


def test_samples_have_the_correlations_asked_for():
    problem = problem_of(
        {"X": {"Y": -0.5, "Z": 0.6}},
        X={"distribution": "gumbel", "mean": 5, "std": 2},
        Y={"distribution": "uniform", "lower": 0, "upper": 1},
        Z=lognormal(0.4),
    )
    count = 400_000
    inputs = problem.inputs(np.random.default_rng(0).standard_normal((3, count)), 0.0)
    found = np.corrcoef([inputs[name] for name in "XYZ"])
    assert found[[0, 0, 1], [1, 2, 2]] == pytest.approx([-0.5, 0.6, 0], abs=5 / np.sqrt(count))


def test_correlated_processes_leave_a_variable_fixed_in_time():
    problem = problem_of({"F": {"G": 0.7}}, X=STANDARD_NORMAL, F=unit_process(), G=unit_process())
    paths = problem.paths(np.array([0.0, 1.0]))
    inputs = paths.inputs(np.eye(paths.dimension))
    assert inputs["X"].shape == (paths.dimension, 1)
    assert inputs["F"].T @ inputs["G"] == pytest.approx(0.7 * np.exp(-np.array([[0, 1], [1, 0]])))


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({"X": {"Y": -0.6}}, r"correlation\.X\.Y: .* unattainable .* from -0\.5000 to 1\.0000"),
        ({"X": {"Y": 1.2}}, "from -1 to 1"),
        ({"X": {"y": 0.2}}, "Did you mean 'Y'"),
        ({"X": {"X": 0.2}}, "two different inputs"),
        ({"X": {"Y": 0.2}, "Y": {"X": 0.3}}, "once"),
        ({"X": {"Y": 0.9, "Z": 0.7}, "Y": {"Z": -0.7}}, "among X, Y, Z contradict"),
        ({"X": {"F": 0.2}}, "a process can be correlated only"),
        ({"X": {"C": 0.2}}, "finite variance"),
    ],
)
def test_impossible_correlations_are_refused(correlation, message):
    with pytest.raises(StudyError, match=message):
        problem_of(correlation, X=lognormal(1), Y=lognormal(1), Z=STANDARD_NORMAL, F=unit_process(), C=stats.cauchy())
