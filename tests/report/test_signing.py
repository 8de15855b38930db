"""What an engineer signs: the headline, the verdict, the inputs, the assumptions; and the table for pandas."""

import datetime
import html
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import tdrcouple
from helpers import STANDARD_NORMAL, analytic_study
from tdrcouple import Result
from tdrcouple.analysis.input_summary import summarise_inputs
from tdrcouple.registry import Registry
from tdrcouple.report import basis, headline, page
from tdrcouple.report.decision_charts import decision_charts
from tdrcouple.report.pf_curves import Series, reported
from tdrcouple.report.service_life import service_life
from tdrcouple.report.terminal import print_result
from tdrcouple.report.verdict import governing

MARKUP = '<script>alert(1)</script> {{ 7 * 7 }} "q"'
NAN = float("nan")


@pytest.fixture(autouse=True)
def no_charts(monkeypatch):
    """They take most of a page's time, and have tests of their own."""
    monkeypatch.setattr(page, "_image", lambda draw, inches: "")


def text_of(result, show=page.report_html):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", show(result))).split())


def against_a_tenth(pf, lower=None, upper=None, **fields):
    none = [None] * len(pf)
    usual = {"method": "some", "status": "converged", "kind": "estimate", "times": list(range(1, len(pf) + 1))}
    counts = {"calls": 9, "new_calls": 9, "failed_calls": 0, "seed": 0}
    result = Result(pf=pf, lower=lower or none, upper=upper or none, **counts | usual | fields)
    return replace(result, service_life=service_life(reported(result), 0, 0.1))


@pytest.mark.parametrize(
    ("values", "fields", "verdict"),
    [
        (([0.05], [0.04], [0.1]), {}, "met"),
        (([0.05], [0.04], [0.11]), {}, "undecided"),
        (([0.15], [0.09], [0.2]), {}, "undecided"),
        (([0.15], [0.11], [0.2]), {}, "not met"),
        (([0.0], [0.0], [0.3]), {}, "undecided"),
        (([0.05], [0.04], [None]), {}, "undecided"),
        (([0.05], [0.04], [0.06]), {"status": "budget_exhausted"}, "met (not converged)"),
        (([0.05],), {"status": "not_converged"}, "undecided"),
        (([0.05],), {}, "met (no interval)"),
        (([0.05],), {"kind": "first_order"}, "met (first order)"),
        (([0.15],), {"kind": "first_order"}, "not met (first order)"),
        (([0.05, None],), {"kind": "first_order"}, "undecided"),
        (([0.05, None], [0.04, None], [0.06, None]), {}, "undecided"),
        (([0.2, None], [0.15, None], [0.3, None]), {"status": "not_converged"}, "not met (not converged)"),
        (([0.05], [0.04], [0.06]), {"kind": "upper_bound"}, "met"),
        (([0.5], [0.4], [0.6]), {"kind": "upper_bound"}, "undecided"),
        (([0.05],), {"kind": "upper_bound"}, "met (a bound of unknown error)"),
        (([0.05],), {"kind": "possibility"}, "met (as a possibility)"),
        (([None],), {}, "undecided"),
    ],
)
def test_the_verdict_says_no_more_than_the_result_shows(values, fields, verdict, capsys):
    result = against_a_tenth(*values, **fields)
    assert result.verdict == verdict
    assert f"Verdict: {verdict} The target is pf = 0.1" in text_of(result)
    print_result(result)
    assert f"Verdict: {verdict}." in capsys.readouterr().out


def test_a_plan_is_judged_by_what_is_known_at_the_time_of_each_period():
    at_the_time = {"times": [1, 2], "values": [0.2, 0.05], "lower": [0.15, 0.04], "upper": [0.25, 0.06]}
    in_hindsight = at_the_time | {"values": [0.05, 0.05], "lower": [0.04, 0.04], "upper": [0.06, 0.06]}
    plan = {"inspections": [1], "decision": {"period_pf": at_the_time}, "curves": {"period_pf": in_hindsight}}
    result = against_a_tenth([0.05, 0.08], [0.04, 0.07], [0.06, 0.09], period=1, **plan)
    assert result.verdict == "not met" and "while they find nothing" in headline.verdict_sentence(result)
    assert list(headline.key_figures(result))[2].value == "0.2"


def test_any_mode_and_any_period_can_govern():
    sure = Series.of([1, 2], [0.05, 0.02], [0.04, 0.01], [0.06, 0.03])
    vague = Series.of([1, 2], [0.01, 0.01], [0.0, 0.0], [0.01, 0.2])
    found = governing({"sure": sure, "vague": vague}, per_period=True)
    assert found == {"pf": 0.05, "lower": 0.04, "upper": 0.2, "t": 1, "mode": "sure", "complete": True}
    gap = Series.of([1, 2], [NAN, 0.01], [NAN, 0.0], [NAN, 0.02])
    assert governing({"": gap}, per_period=True)["upper"] is None
    assert governing({"": gap}, per_period=False)["upper"] == 0.02
    assert governing({"sure": sure, "unseen": Series.of([1, 2], NAN)}, per_period=False)["upper"] is None


@pytest.fixture(scope="module")
def yearly():
    """Independent yearly loads on a growing strength: year k + 1 fails with Φ(−1.5 − k / 2), so the first is worst."""
    study = tdrcouple.Study(
        author=MARKUP,
        units={"F": "kN", "y": MARKUP, "gain": "kN/year"},
        time={"end": 3, "unit": "year", "report": [3], "period": 1},
        inputs={"gain": 0.5, "F": {"process": "pulse", "distribution": "normal", "mean": 0, "std": 1, "every": 1}},
        solver={"adapter": "analytic", "outputs": {"y": "F"}},
        failure={"load": "y > 1.5 + gain * where(t > 1, 1, 0) + gain * where(t > 2, 1, 0)"},
        target={"period_pf": 0.03},
    )
    return study, tdrcouple.run(study, "monte-carlo", options={"samples": 20_000})


def test_the_headline_has_the_worst_year_and_not_the_last(yearly):
    result, exact = yearly[1], stats.norm.sf([1.5, 2, 2.5])
    pf, beta, annual, annual_beta = headline.key_figures(result)
    four_errors = 4 * np.sqrt(0.1 / 20_000)
    assert float(pf.value) == pytest.approx(1 - np.prod(1 - exact), abs=four_errors)
    assert float(annual.value) == pytest.approx(exact[0], abs=four_errors)
    for index, probability in ((beta, pf), (annual_beta, annual)):
        assert float(index.value) == pytest.approx(stats.norm.isf(float(probability.value)), abs=0.01)
    assert annual.name == "pf in the worst year (t = 1)"
    assert result.period_upper[-1] < 0.03 and result.verdict.startswith("not met")


def test_a_target_that_is_met_in_only_a_sample_of_the_periods_says_so():
    for period, verdict in ((0.01, "met"), (0.001, "met (in the periods sampled)")):
        time = {"end": 1, "report": [1], "period": period}
        study = analytic_study({"X": STANDARD_NORMAL}, "X", "y > 1", time=time, target={"period_pf": 0.5})
        found = tdrcouple.run(study, "monte-carlo", options={"samples": 2000}).verdict
        assert found.replace("not converged, ", "").replace(" (not converged)", "") == verdict


def test_a_distribution_that_fails_in_a_far_tail_does_not_cost_the_answer(monkeypatch):
    monkeypatch.setattr("tdrcouple.analysis.input_summary._by_quadrature", lambda *_: 1 / 0)
    result = tdrcouple.run(analytic_study({"X": STANDARD_NORMAL}, "X", "y > 1"), "upcrossing")
    assert result.pf[-1] == pytest.approx(stats.norm.sf(1), rel=1e-3)
    assert "X normal mean = 0, std = 1" in text_of(result)


def test_the_page_has_the_date_the_author_the_units_and_a_line_to_sign(yearly):
    result = yearly[1]
    text = text_of(result)
    assert (datetime.date.today() - datetime.date.fromisoformat(result.date)).days in (0, 1)
    for part in [result.date, f"Prepared by {MARKUP}", "F kN pulse process, normal", "gain = 0.5 kN/year"]:
        assert part in text
    assert f"y ({MARKUP})" in text and "<script" not in page.report_html(result)
    assert result.assumptions[0] in text and result.not_in_interval[0] in text and "The error of the model" in text


def test_a_result_of_another_day_is_equal(yearly, tmp_path):
    study, result = yearly
    replace(result, date="2001-02-03").to_json(tmp_path / "result.json")
    assert Result.read(tmp_path / "result.json") == tdrcouple.run(study, "monte-carlo", options={"samples": 20_000})


def test_a_result_of_the_first_release_is_shown_without_what_it_lacks():
    result = Result.read(Path(__file__).parents[1] / "formats" / "1" / "result.json")
    text = text_of(result)
    assert "does not record the assumptions" in text and "99.9%" not in text
    assert str(datetime.date.today()) not in text


@pytest.mark.parametrize(("name", "mend"), [("XX", "Did you mean 'X'"), ("t", "time.unit")])
def test_a_unit_of_an_unknown_name_is_refused(name, mend):
    with pytest.raises(tdrcouple.StudyError, match=rf"units\.{name}: .*{mend}"):
        analytic_study({"X": STANDARD_NORMAL}, "X", "y > 1", units={name: "m"})


@pytest.mark.parametrize("law", [stats.gumbel_r(10, 2), stats.poisson(3.5), stats.bernoulli(0.01), stats.poisson(900)])
def test_an_input_has_the_moments_of_its_distribution(law):
    (row,) = summarise_inputs(analytic_study({"X": law}, "X", "y > 1").problem)
    expected = [law.mean(), law.std(), *law.ppf([0.001, 0.999])]
    assert [row[key] for key in ("mean", "std", "low", "high")] == pytest.approx(expected, rel=1e-4)


def test_a_distribution_of_scipy_is_shown_as_it_is_called():
    result = against_a_tenth([0.1], reproduce={"study": {"inputs": {"X": stats.weibull_min(2, scale=3)}}})
    assert "X scipy.stats.weibull_min(2, scale=3)" in text_of(result)


def test_the_small_plot_is_the_density():
    law = stats.gumbel_r(10, 2)
    (row,) = summarise_inputs(analytic_study({"X": law}, "X", "y > 1").problem)
    x, y = np.array(re.findall(r"L([\d.]+) ([\d.]+)", basis._density(row, row["quantiles"]))[:-1], float).T
    density = law.pdf(np.interp(x, [0, 100], law.ppf(stats.norm.cdf([-3, 3]))))
    assert 1 - y / 24 == pytest.approx(density / law.pdf(10), abs=0.02)


def test_every_built_in_method_states_its_assumptions():
    methods = {name: offer.type for name, offer in Registry(()).methods.items()}
    built_in = {name: each for name, each in methods.items() if each.__module__.startswith("tdrcouple_plugins")}
    assert [name for name, each in built_in.items() if not (each.assumptions and each.not_in_interval)] == ["auto"]


def test_a_data_frame_has_numbers_and_nan(yearly):
    pytest.importorskip("pandas")
    frame = against_a_tenth([0.1, None], time_unit="=s").to_dataframe()
    np.testing.assert_array_equal(frame[["t", "pf", "lower"]].to_numpy(), [[1, 0.1, NAN], [2, NAN, NAN]])
    assert frame["lower"].dtype == float and list(frame["time_unit"]) == ["=s", "=s"]
    assert ",".join(yearly[1].to_dataframe().columns) == yearly[1].to_csv().splitlines()[0]


def test_without_pandas_a_data_frame_names_the_mend(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(tdrcouple.TdrcoupleError, match="pip install pandas"):
        against_a_tenth([0.1]).to_dataframe()


def loaded(**tables):
    inputs = {"load": 1.0, "X": STANDARD_NORMAL}
    return analytic_study(inputs, "X + load", "y > 4", **{"units": {"load": "kN"}, "target": {"beta": 2.5}} | tables)


def test_a_sweeps_page_has_its_basis_each_verdict_and_a_place_to_sign():
    sweep = tdrcouple.sweep(loaded(author=MARKUP), "load", [1, 2], method="upcrossing")  # β is 3 and 2
    text = text_of(sweep, page.sweep_html)
    signed = text.partition("Signatures")[2]
    assert "target: met (first order) for load = 1; not met (first order) for load = 2." in signed
    assert f"Prepared by {MARKUP} Checked by" in signed and "<script" not in page.sweep_html(sweep)
    assert "load (kN) t pf" in text and "Inputs, for load = 2 kN" in text and "fails when" in text
    assert text.count(sweep.results[0].assumptions[0]) == text.count("The error of the model") == 1
    assert sweep.plot(Figure().subplots()).get_xlabel() == "load (kN)"


def test_a_sweep_by_two_methods_shows_every_pf_and_what_it_is():
    results = against_a_tenth([0.05], [0.04], [0.06]), against_a_tenth([0.07], kind="first_order")
    text = text_of(tdrcouple.Sweep(over="a", values=(1, 2), results=results), page.sweep_html)
    assert "5.000e-02" in text and "7.000e-02" in text
    assert "converged (first order)" in text and "an estimate or a first-order" in text


@pytest.mark.parametrize(("more", "drawn"), [({}, True), ({"mode": None}, False), ({"period": 1}, False)])
def test_a_sweep_draws_only_a_target_that_limits_the_systems_pf(more, drawn):
    result = against_a_tenth([0.05])
    sweep = tdrcouple.Sweep(over="a", values=(1,), results=(replace(result, service_life=result.service_life | more),))
    assert ("target" in sweep.plot(Figure().subplots()).get_legend_handles_labels()[1]) == drawn


def test_a_design_has_its_unit_in_words_table_and_chart():
    result = tdrcouple.design(loaded(design={"minimise": "-load", "bounds": {"load": [0, 3]}}))
    assert re.search(r"load = 1\.[45]\d* kN.*load \(kN\) 1\.[45]", text_of(result))
    ((_, draw),) = decision_charts(result)
    draw(ax := Figure().subplots())
    assert ax.get_xlabel() == "load (kN)"


def test_a_periods_columns_have_a_table_of_their_own():
    of_period = {f"period_{name}": [0.01] for name in ("pf", "lower", "upper")}
    text = text_of(against_a_tenth([0.05], [0.04], [0.06], period=1, **of_period))
    assert "t pf 95% interval 1 5.000e-02 4.000e-02 to 6.000e-02 t period pf its 95% interval 1 1.000e-02" in text
