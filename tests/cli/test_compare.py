import json

import pytest
from click.testing import CliRunner
from scipy import stats

from tdrcouple.cli import main

STUDY = """
time = { end = 1, report = [1] }
inputs.S = { process = "normal", mean = 0, std = 1, correlation = "cos(2 * pi * tau)" }
solver = { adapter = "analytic", cheap = false, outputs.y = "S" }
failure.overload = "y > 4"
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def compare(study, *flags):
    arguments = ["compare", str(study), "--out", str(study.parent / "out"), *flags]
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_suitable_methods_stand_side_by_side_on_one_store(study):
    done = compare(study, "--json")
    comparison = json.loads(done.stdout)
    results = {each["method"]: each for each in comparison["results"]}
    assert done.exit_code == 0
    assert "convex processes" in comparison["unsuitable"]["convex"]
    for name in ("active-learning", "upcrossing", "phi2"):
        assert results[name]["pf"][0] == pytest.approx(stats.rayleigh.sf(4), rel=0.12)
    assert max(each["calls"] for each in results.values()) <= 200
    assert sum(each["new_calls"] for each in results.values()) < sum(each["calls"] for each in results.values())

    table = compare(study, "--method", "upcrossing", "--method", "convex").stdout
    row = next(line.split() for line in table.splitlines() if line.strip().startswith("upcrossing"))
    assert row[1] == f"{results['upcrossing']['pf'][0]:.3e}"
    assert row[-2:] == [str(results["upcrossing"]["calls"]), "0"]


def test_a_misspelt_method_is_refused(study):
    done = compare(study, "--method", "upcrosing")
    assert done.exit_code == 2
    assert "upcrossing" in done.stderr
