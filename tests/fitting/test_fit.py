"""Round trips: data from a known model, made without tdrcouple, give that model back."""

import tomllib
from datetime import date, timedelta

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import signal, special, stats

import tdrcouple
from helpers import analytic_study
from tdrcouple.cli import main
from tdrcouple.problem.expression import Expression


def unit_gaussian(rho, count, seed=0):
    """By circulant embedding. `rho` takes lags in steps."""
    lags = np.minimum(np.arange(4 * count), np.arange(4 * count, 0, -1)).astype(float)
    noise = np.fft.rfft(np.random.default_rng(seed).standard_normal(len(lags)))
    return np.fft.irfft(noise * np.sqrt(np.fft.rfft(rho(lags)).real.clip(0)))[:count]


def smooth(length):
    return lambda lag: np.exp(-((lag / length) ** 2))


def at(formula, **values):
    return Expression(formula, "", list(values))(values)


def write(path, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.fixture
def attempt(tmp_path, monkeypatch):
    monkeypatch.setattr("tdrcouple.fitting.plot.fit_png", lambda fit: b"")  # slow, and tested on its own
    return lambda *flags, **columns: CliRunner().invoke(
        main, ["fit", str(write(tmp_path / "a.csv", **columns)), *flags]
    )


@pytest.fixture
def fit(attempt):
    def fitted(*flags, end=10.0, **columns):
        """The entry, which must also load in a study, and its comments."""
        done = attempt(*flags, **columns)
        assert done.exit_code == 0, done.output
        (entry,) = tomllib.loads(done.stdout)["inputs"].values()
        analytic_study({"x": entry}, "x", "y > 0", end=end)
        return entry, " ".join(done.stdout.replace("# ", "").split())

    return fitted


@pytest.mark.parametrize(
    "rho",
    [
        smooth(10),
        lambda lag: np.exp(-lag / 8),
        lambda lag: (1 + lag / 6) * np.exp(-lag / 6),
        lambda lag: smooth(30)(lag) * np.cos(lag / 4),
        lambda lag: 0.4 * smooth(3)(lag) + 0.6 * smooth(20)(lag),
    ],
)
def test_a_stationary_process_comes_back(rho, fit):
    count, lags = 12_000, np.arange(300.0)
    error = np.sqrt(2 * np.sum(rho(lags) ** 2) / count)
    entry, comments = fit(time=0.5 * np.arange(count), load=100 + 10 * unit_gaussian(rho, count))
    assert entry["process"] == "normal" and "Warning" not in comments
    assert entry["mean"] == pytest.approx(100, abs=40 * np.sqrt(2 * np.abs(rho(lags)).sum() / count))
    assert entry["std"] == pytest.approx(10, rel=4 * error / np.sqrt(2))
    fitted = at(entry["correlation"], tau=0.5 * lags)
    assert fitted == pytest.approx(rho(lags), abs=3 * error)
    assert 1 - fitted[1] == pytest.approx(1 - rho(1), rel=4 * error)  # this sets the crossing rate


@pytest.mark.parametrize("phi", [[1.2456, -0.2976, -0.1954], [0.2, 0.5], [-0.6]])
def test_an_autoregressive_series_comes_back_with_its_order(phi, fit):
    values = signal.lfilter([1], np.append(1, np.negative(phi)), np.random.default_rng(1).standard_normal(6500))[500:]
    entry, _ = fit("--step", "0.01", road=values)
    assert (entry["process"], entry["step"]) == ("ar", 0.01)
    assert entry["coefficients"] == pytest.approx(phi, abs=4 * 1.6 / np.sqrt(6000))
    assert entry["std"] == pytest.approx(values.std(), rel=1e-3)


def test_either_kind_of_model_can_be_asked_for(fit):
    values = unit_gaussian(lambda lag: 0.8**lag, 3000)
    assert fit("--step", "1", "--model", "ar", x=values)[0]["coefficients"] == pytest.approx([0.8], abs=0.045)
    entry, comments = fit("--step", "1", "--model", "correlation", x=values)
    assert at(entry["correlation"], tau=1.0) == pytest.approx(0.8, abs=0.045) and "rough" in comments
    assert len(fit("--step", "1", "--model", "ar", x=unit_gaussian(smooth(20), 3000))[0]["coefficients"]) > 1


def test_the_correlation_is_that_of_the_underlying_gaussian_process(fit):
    entry, _ = fit(t=range(8000), x=np.exp(0.8 * unit_gaussian(smooth(4), 8000)))
    assert entry["process"] == "lognormal"
    assert at(entry["correlation"], tau=4.0) == pytest.approx(np.exp(-1), abs=0.04)  # that of the values is 0.30


def test_a_short_record_of_a_skewed_positive_quantity_is_not_called_normal(fit):
    heights = np.exp(0.5 * unit_gaussian(lambda lag: np.exp(-lag / 60), 400))
    assert fit(t=range(400), x=heights)[0]["process"] != "normal"


def test_a_trend_and_a_season_come_back_from_dates_with_gaps_in_any_order(fit):
    days = np.delete(np.arange(2200), np.r_[300:340, 900:2200:17])[::-1]
    t = days / 365.2425
    mean = 50 + 1.5 * t + 8 * np.sin(2 * np.pi * t) + 3 * np.cos(4 * np.pi * t)
    values = mean + 2 * unit_gaussian(smooth(3), 2200)[days]
    entry, comments = fit("--unit", "year", day=[date(2019, 3, 1) + timedelta(int(day)) for day in days], flow=values)
    error = 2 * np.sqrt(6 * 3 * np.sqrt(np.pi) / len(days))  # of six coefficients
    assert np.sqrt(np.mean((at(entry["mean"], t=t) - mean) ** 2)) < 2 * error
    assert entry["mean"].count("cos") == 2 and "/ 1)" in entry["mean"]
    assert entry["std"] == pytest.approx(2, rel=0.12)
    assert "t = 0 (2019-03-01)" in comments and "trend goes on" in comments and "missing" in comments


@pytest.mark.parametrize("size", [lambda wave: 3 + 1.5 * wave, lambda wave: np.exp(1.5 * wave)])
def test_an_unknown_period_and_a_seasonal_scatter_come_back(size, fit):
    t = 2000 + np.arange(8000) / 100
    mean, std = 8 * np.sin(2 * np.pi * t / 3.7), size(np.cos(2 * np.pi * t / 3.7))
    entry, comments = fit(t=t, x=mean + std * unit_gaussian(smooth(2), len(t)))
    assert at(entry["mean"], t=t) == pytest.approx(mean, abs=0.6)
    assert at(entry["std"], t=t) == pytest.approx(std, rel=0.15, abs=0.1)
    assert "is estimated" in comments


def test_a_scatter_that_follows_the_mean_becomes_a_cov(fit):
    t = np.arange(4000)
    values = (50 + 25 * np.sin(2 * np.pi * t / 400)) * (1 + 0.1 * unit_gaussian(smooth(2), 4000))
    assert fit("--period", "400", t=t, x=values)[0]["cov"] == pytest.approx(0.1, rel=0.08)
    assert isinstance(fit("--no-season", "--no-trend", t=t, x=values)[0]["mean"], float)


@pytest.mark.parametrize(
    "rho", [smooth(30), lambda lag: np.exp(-lag / 60), lambda lag: np.exp(-lag / 100) * np.cos(0.3 * lag)]
)
def test_wandering_is_not_taken_for_a_trend_or_a_season(rho, fit):
    entries = [fit(t=range(900), x=unit_gaussian(rho, 900, seed))[0] for seed in range(6)]
    assert not any(isinstance(entry[key], str) for entry in entries for key in ("mean", "std"))


@pytest.mark.parametrize(
    ("name", "true"),
    [
        ("normal", stats.norm(1, 2)),
        ("lognormal", stats.lognorm(0.6, scale=3e8)),
        ("gumbel", stats.gumbel_r(1, 2)),
        ("weibull", stats.weibull_min(8, scale=300)),
        ("gamma", stats.gamma(3, scale=1e-6)),
    ],
)
def test_a_variable_comes_back(name, true, fit):
    values = true.rvs(3000, random_state=1)
    entry, comments = fit(specimen=range(3000), strength=values)
    assert entry["distribution"] == name and "Warning" not in comments
    assert (entry["mean"], entry["std"]) == pytest.approx((values.mean(), values.std(ddof=1)), rel=1e-3)


def test_few_results_name_the_rival_tails(fit):
    values = [355, 362, 341, 371, 349, 358, 366, 352]
    entry, comments = fit("--distribution", "LogNormal", strength=values)
    low, high = stats.norm(np.mean(values), np.std(values, ddof=1)).ppf([0.001, 0.999])
    assert entry["distribution"] == "lognormal"
    assert f" normal {low:.4g} to {high:.4g}" in comments and "From 8 values" in comments


NOISE = np.random.default_rng(5).standard_normal(2000)
SLOW = unit_gaussian(smooth(20), 2000)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"x": np.append(NOISE[:200], -123)}, "The value -123 lies too far out"),
        ({"x": NOISE + 5 * (NOISE > 0)}, "does not fit"),
        ({"t": range(200), "x": SLOW[:200]}, "The record is short"),
        ({"t": range(2000), "x": NOISE}, "are independent"),
        ({"t": range(2000), "x": unit_gaussian(smooth(1), 2000)}, "misses peaks"),
        ({"t": range(2000), "x": SLOW + NOISE / 8}, "instrument's noise"),
        ({"t": range(1988), "x": np.exp((NOISE[12:] + NOISE[:-12] + NOISE[11:-1]) / 3)}, "No model follows"),
    ],
)
def test_doubtful_data_get_a_warning(columns, warning, fit):
    assert warning in fit(**columns)[1]


@pytest.mark.parametrize(
    ("flags", "columns", "cause"),
    [
        ([], {"x": SLOW}, "--step"),
        ([], {"t": range(2000), "a": SLOW, "b": NOISE}, "--column"),
        ([], {"t": np.exp(NOISE).cumsum(), "x": SLOW}, "even steps"),
        ([], {"t": [0, *range(1999)], "x": SLOW}, "rows 1 and 2"),
        ([], {"t": [*range(1999), 1e9], "x": SLOW}, "mostly gaps"),
        ([], {"t": range(10), "x": SLOW[:10]}, "--as variable"),
        ([], {"t": range(99), "x": 2.0 * np.arange(99)}, "no scatter"),
        ([], {"x": [1, 2]}, "5 or more"),
        ([], {"x": [3] * 9}, "constant"),
        (["--distribution", "weibull"], {"x": NOISE}, "above zero"),
        (["--distribution", "webull"], {"x": NOISE}, "Did you mean 'weibull'"),
        (["--step", "nan"], {"x": SLOW}, "--step"),
        (["--step", "1", "--period", "1"], {"x": SLOW}, "--period"),
        (["--step", "1", "--model", "ar", "--distribution", "gumbel"], {"x": SLOW}, "--model ar"),
        (["--name", "a b"], {"x": NOISE}, "letters"),
        (["--plot", "a.csv"], {"x": NOISE}, ".png"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(flags, columns, cause, attempt):
    done = attempt(*flags, **columns)
    assert done.exit_code == 2 and cause in done.output


def test_the_pasted_block_gives_the_crossings_of_the_true_process(tmp_path):
    record = {"t": np.arange(40_000) / 4, 'wind "load" (kN)': 10 + 2 * unit_gaussian(smooth(4), 40_000)}
    done = CliRunner().invoke(main, ["fit", str(write(tmp_path / "loads.csv", **record))], catch_exceptions=False)
    (tmp_path / "study.toml").write_text(
        '[time]\nend = 5\n[inputs]\nlimit = 16\n[solver]\nadapter = "analytic"\noutputs.y = "wind_load"\n'
        '[failure]\nmode = "y > limit"\n' + done.stdout
    )
    result = tdrcouple.run(tdrcouple.load(tmp_path / "study.toml"), "monte-carlo", options={"samples": 40_000})
    rice = special.ndtr(-3) + 5 * np.sqrt(2) / (2 * np.pi) * np.exp(-4.5)
    assert result.pf[-1] == pytest.approx(rice, rel=0.3)  # three standard errors, mostly those of the fitted std
    assert (tmp_path / "loads.fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_variable_is_drawn_where_asked(tmp_path):
    file = write(tmp_path / "a.csv", **{"$\\bad$": NOISE[:20]})
    assert CliRunner().invoke(main, ["fit", str(file), "--plot", str(tmp_path / "b.png")]).exit_code == 0
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")
