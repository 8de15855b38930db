"""Cut, bounded, discrete and conditional inputs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from helpers import STANDARD_NORMAL, analytic_study, unit_process
from tdrcouple import StudyError
from tdrcouple.problem.marginals import FAMILIES, by_moments

FEW, MANY = np.linspace(-6, 6, 14), np.linspace(-6, 6, 5002)


def problem_of(correlation=None, **inputs):
    return analytic_study(inputs, "X", "y > 0", correlation=correlation or {}).problem


def values_of(table, z, t=0.0):
    return problem_of(X=table).inputs([np.asarray(z, dtype=float)], t)["X"]


def quantiles(frozen, z):
    return np.where(z < 0, frozen.ppf(special.ndtr(z)), frozen.isf(special.ndtr(-z)))


def entry(distribution, **keys):
    return {"distribution": distribution, **keys}


@given(st.sampled_from(sorted(FAMILIES)), st.floats(-9, 11), st.floats(-2, 0), st.floats(-5, 5))
def test_each_family_maps_back_to_the_normal_value(name, magnitude, spread, z):
    law = by_moments(name, np.array(10**magnitude), np.array(10 ** (magnitude + spread)))
    assert law.to_normal(law.from_normal(np.array(z))) == pytest.approx(z, abs=1e-6)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (entry("truncnorm", mean=30, std=6, lower=0), stats.truncnorm(-5, np.inf, 30, 6)),
        (entry("normal", mean=30, cov=0.2, lower=24, upper=np.inf), stats.truncnorm(-1, np.inf, 30, 6)),
        (entry("normal", loc=1, scale=2, lower=-1, upper=2), stats.truncnorm(-1, 0.5, 1, 2)),
        (STANDARD_NORMAL | {"lower": 20}, stats.truncnorm(20, np.inf)),
        (STANDARD_NORMAL | {"lower": -21, "upper": -20}, stats.truncnorm(-21, -20)),
        (entry(stats.norm(), upper=1), stats.truncnorm(-np.inf, 1)),
        (entry("exponential", mean=2, lower=100), stats.expon(100, 2)),
        (entry("truncexpon", scale=2, upper=6), stats.truncexpon(3, scale=2)),
        (entry("weibull", shape=2, scale=8, lower=4, upper=24), stats.truncweibull_min(2, 0.5, 3, scale=8)),
        (entry("lognormal", s=0.5, scale=3, lower=0), stats.lognorm(0.5, scale=3)),
        (entry("uniform", mean=0, std=np.sqrt(3), lower=1), stats.uniform(1, 2)),
        (entry("truncnorm", a=-1, b=2, lower=0, upper=6), stats.truncnorm(-1, 2, 2, 2)),
        (entry("beta", mean=40, std=20, lower=0, upper=100), stats.beta(2, 3, 0, 100)),
        (entry("beta", mean=0.4, cov=0.5), stats.beta(2, 3)),
        (entry("triangular", lower=1, mode=2, upper=5), stats.triang(0.25, 1, 4)),
        (entry("triangular", lower=1, mean=8 / 3, upper=5), stats.triang(0.25, 1, 4)),
        (entry("powerlaw", lower=0, mean=3, upper=4), stats.powerlaw(3, 0, 4)),
        (entry("loguniform", lower=1e-3, upper=10), stats.loguniform(1e-3, 10)),
    ],
)
def test_cut_and_bounded_inputs_have_scipys_quantiles(table, expected):
    for z in (FEW, MANY):
        assert values_of(table, z) == pytest.approx(quantiles(expected, z), rel=1e-5, abs=1e-7)


def test_a_cut_follows_a_process_whose_scatter_starts_at_zero():
    process = unit_process() | {"mean": "t", "std": "2 * t", "lower": 0}
    values = values_of(process, FEW[:, None], np.array([0.0, 1.0]))
    assert np.all(values[:, 0] == 0)
    assert values[:, 1] == pytest.approx(quantiles(stats.truncnorm(-0.5, np.inf, 1, 2), FEW), rel=1e-6)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (entry("poisson", mean=3), stats.poisson(3)),
        (entry("poisson", mu=1e6), stats.poisson(1e6)),
        (entry("binomial", n=20, p=0.1, loc=-4), stats.binom(20, 0.1, -4)),
        (entry("hypergeom", M=50, n=7, N=12), stats.hypergeom(50, 7, 12)),
        (entry("dlaplace", a=0.01), stats.dlaplace(0.01)),
        (entry("betabinom", n=9, a=2, b=3), stats.betabinom(9, 2, 3)),
        (entry("zipf", a=6), stats.zipf(6)),
        (entry("geom", p=0.25, lower=3), stats.geom(0.25, 2)),
        (entry("randint", low=0, high=100, lower=2.5, upper=7), stats.randint(3, 8)),
        (entry("discrete", values=[2, 0, 9, 1], weights=[1, 1, 0, 2]), stats.binom(2, 0.5)),
        (entry("discrete", values=[1, 2, 3, 4, 5], lower=2, upper=4), stats.randint(2, 5)),
        (stats.nbinom(5, 0.4, loc=0.5), stats.nbinom(5, 0.4, loc=0.5)),
        (stats.rv_discrete(values=([0.5, 1.5], [0.3, 0.7])), stats.bernoulli(0.7, loc=0.5)),
    ],
)
def test_a_discrete_input_takes_only_its_own_values(table, expected):
    assert problem_of(X=table, Y=STANDARD_NORMAL).discrete == ("X",)
    values = values_of(table, MANY)
    assert np.array_equal(values[::50], quantiles(expected, MANY[::50]))
    assert np.all(expected.pmf(np.unique(values)) > 0)


@pytest.mark.parametrize(("bounds", "shares"), [({}, [0.5, 1e-3, 0.3, 0.199]), ({"upper": 3}, [0.5, 1e-3, 0.3, 0])])
def test_a_rare_value_between_common_ones_lies_in_a_tail_with_its_own_probability(bounds, shares):
    table = entry("discrete", values=[1, 2, 3, 4], weights=[0.5, 1e-3, 0.3, 0.199], **bounds)
    values = values_of(table, special.ndtri((np.arange(100_000) + 0.5) / 100_000))
    assert np.bincount(values.astype(int), minlength=5)[1:] / 1e5 == pytest.approx(shares / np.sum(shares), abs=2e-5)
    assert values[0] == 2


def test_a_discrete_tail_is_exact_where_one_minus_p_rounds_to_one():
    count = values_of(entry("poisson", mu=3), 12.0)
    assert stats.poisson.sf(count, 3) <= special.ndtr(-12) < stats.poisson.sf(count - 1, 3)


def test_parameters_follow_other_inputs_in_any_order():
    problem = problem_of(
        X=entry("gumbel", loc="N", scale="rate"),
        N=entry("poisson", mu="10 * rate"),
        rate=entry("uniform", lower=1, upper="top"),
        top=3,
    )
    u = np.random.default_rng(0).standard_normal((3, 50))
    rate = 1 + 2 * special.ndtr(u[2])
    count = stats.poisson.ppf(special.ndtr(u[1]), 10 * rate)
    assert (problem.conditional, problem.discrete) == (("X", "N"), ("N",))
    assert problem.inputs(u, 0.0)["X"] == pytest.approx(stats.gumbel_r.ppf(special.ndtr(u[0]), count, rate))


@pytest.mark.parametrize(
    "process",
    [
        unit_process(),
        {"process": "ar", "coefficients": [0.5], "step": 0.1},
        {"process": "spectrum", "density": 1, "f": [0, 2]},
    ],
)
def test_a_process_follows_a_variable_and_another_process(process):
    problem = problem_of(
        X=process | {"mean": "G + t", "std": "s"}, G=unit_process(), s=entry("uniform", lower=1, upper=3)
    )
    assert problem.inputs([0.0, 3.0, 0.5], 0.25)["X"] == pytest.approx(0.5 + 0.25 + 3 * 2)


def test_correlated_parents_pass_their_correlation_on():
    problem = problem_of(
        {"A": {"B": 0.5}}, X=entry("normal", mean="A + B", std=1), A=STANDARD_NORMAL, B=STANDARD_NORMAL
    )
    assert np.sum(problem.inputs(np.eye(3), 0.0)["X"] ** 2) == pytest.approx(1 + 1 + 2 * 0.5 + 1)
    assert problem.variables["X"].from_normal(np.array([-2.0, 2.0]), 0.0) == pytest.approx([-4, 4], rel=0.01)


@pytest.mark.parametrize(
    "table",
    [
        entry("normal", mean=0, std="s"),
        entry("gamma", mean=5, cov="s"),
        entry("lognormal", mean="s", cov=0.1),
        entry("normal", loc=0, scale="s", lower=0),
        entry("uniform", lower=0, upper="s"),
        entry("poisson", mu="s"),
        entry("beta", mean="s", std=0.001, lower=0, upper=9),
    ],
)
def test_an_invalid_parameter_is_unknown_whatever_the_solver_says(table):
    problem = problem_of(X=table, s=entry("normal", mean=1, std=0.25))
    inputs = problem.inputs([np.ones(2), np.array([-5.0, 0.0])], 0.0)
    assert np.isnan(problem.margins(inputs | {"y": np.array(-1.0)})[0]).tolist() == [True, False]
    assert any("inputs.X: its parameters are invalid in rare cases" in each for each in problem.warnings)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"X": STANDARD_NORMAL | {"lower": 2, "upper": 1}}, "'lower' the smaller"),
        ({"X": entry("lognormal", mean=1, std=1, upper=0)}, "nothing of the distribution"),
        ({"X": entry("normal", lower=0, upper=1)}, "Give 'mean' with"),
        ({"X": entry("truncnorm", mean=30, std=6)}, "the bounds as 'lower' and 'upper'"),
        ({"X": entry("beta", mean=45, std=60, lower=0, upper=100)}, "no beta distribution"),
        ({"X": entry("beta", mean=-4, std=1, lower=0, upper=100)}, "no beta distribution"),
        ({"X": entry("triang", mean=2, std=0.1, lower=0, upper=4)}, "Use 'beta'"),
        ({"X": entry("discrete", values=[1, 2], weights=[1])}, r"X\.weights: give one for each"),
        ({"X": entry("discrete", values=[1, 2], weights=[2, -1])}, "zero or more"),
        ({"X": entry("normal", values=[1, 2])}, "only the distribution 'discrete'"),
        ({"X": entry("binom", n=2.5, p=0.5)}, "not valid for binom"),
        ({"X": entry("normal", mean="X", std=1)}, "X reads X"),
        ({"X": entry("normal", mean="Y", std=1), "Y": entry("normal", mean=0, std="X")}, "X reads Y reads X"),
        ({"X": entry("normal", mean="y", std=1), "Y": STANDARD_NORMAL}, "Did you mean 'Y'"),
        ({"X": entry("normal", mean=0, std="Y"), "Y": STANDARD_NORMAL}, r"invalid in [45]\d% of cases"),
        ({"X": entry("normal", mean="F", std=1), "F": unit_process()}, "cannot depend on the process 'F'"),
        ({"X": unit_process("exp(-tau / L)"), "L": STANDARD_NORMAL}, "cannot depend on 'L'"),
    ],
)
def test_what_cannot_be_meant_is_refused(inputs, message):
    with pytest.raises(StudyError, match=message):
        problem_of(**inputs)


@pytest.mark.parametrize("table", [entry("poisson", mu=3), entry("normal", mean="Y", std=1)])
def test_a_correlation_that_natafs_model_cannot_give_is_refused(table):
    with pytest.raises(StudyError, match=r"correlation\.X\.Y: 'X' .* Remove this line"):
        problem_of({"X": {"Y": 0.3}}, X=table, Y=STANDARD_NORMAL)
