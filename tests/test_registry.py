import sys
from types import SimpleNamespace

import pytest

import tdrcouple
from helpers import STANDARD_NORMAL, analytic_study
from tdrcouple import StudyError, TdrcoupleError
from tdrcouple.plugin import Adapter, Estimate, Method, hookimpl
from tdrcouple.registry import Registry


class Guess(Method):
    name = "guess"
    pf = (0.25,)

    def run(self, task):
        return Estimate(pf=self.pf, status="converged")


def offering(*classes, hook="tdrcouple_methods"):
    def offer():
        return classes

    return SimpleNamespace(**{hook: hookimpl(offer)})


def study_with(plugin, **tables):
    return analytic_study({"X": STANDARD_NORMAL}, "X", "y > 1", plugins=[plugin], **tables)


def test_a_plugin_given_to_one_study_is_unknown_to_the_next():
    assert tdrcouple.run(study_with(offering(Guess)), "guess").pf == (0.25,)
    assert "guess" not in Registry().methods


@pytest.mark.parametrize("source", ["import no_such_library", "raise SystemExit('no_such_library')"])
def test_a_plugin_that_fails_to_import_is_reported_and_harms_no_other(tmp_path, monkeypatch, source):
    (tmp_path / "broken.py").write_text(source)
    (info := tmp_path / "broken-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[tdrcouple]\naaa = broken\n")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    study, fault = study_with(offering(Guess)), "'aaa' of broken 1.0 failed to load"
    assert any(fault in each and "no_such_library" in each for each in tdrcouple.run(study, "guess").warnings)
    with pytest.raises(StudyError, match=fault):
        tdrcouple.run(study, "its-method")


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (offering(Guess, hook="tdrcouple_method"), "unknown hook 'tdrcouple_method'"),
        (SimpleNamespace(tdrcouple_methods=lambda: [Guess]), "marked @hookimpl"),
        (offering(Guess, hook="tdrcouple_adapters"), "not a subclass of Adapter"),
        (offering(type("Idle", (Method,), {"name": "idle"})), "does not define run"),
        (offering(type("Odd", (Guess,), {"options_type": dict})), "not a subclass of Options"),
        (offering(type("Rival", (Guess,), {"name": "monte-carlo"})), "'monte-carlo' is taken by tdrcouple"),
    ],
)
def test_a_faulty_plugin_is_named_and_the_next_still_loads(plugin, message):
    registry = Registry([plugin, offering(Guess)])
    assert message in registry.faults[-1]
    assert registry.method("guess") is Guess
    assert registry.methods["monte-carlo"].package.startswith("tdrcouple ")


@pytest.mark.parametrize("pf", [[1.5], [0.1, 0.2]])
def test_what_is_no_probability_is_no_result(pf):
    with pytest.raises(TdrcoupleError, match="from 0 to 1 for each reported time"):
        tdrcouple.run(study_with(offering(type("Wild", (Guess,), {"pf": pf}))), "guess")


def test_an_adapter_must_declare_itself():
    mute = type("Mute", (Adapter,), {"name": "mute", "__init__": lambda *_: None, "evaluate": lambda *_: {}})
    tables = {"time": {"end": 1}, "inputs": {"X": STANDARD_NORMAL}, "failure": {"high": "y > 1"}}
    with pytest.raises(StudyError, match="'mute' does not set reads, outputs, fingerprint"):
        tdrcouple.Study(**tables, solver={"adapter": "mute"}, plugins=[offering(mute, hook="tdrcouple_adapters")])
