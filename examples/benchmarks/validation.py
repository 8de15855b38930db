"""Writes docs/validation.md: each paper's table beside ours and the true value. It takes a few minutes.

The figures of others are in examples/reference.toml, and the text is in validation.md.jinja.
"""

import argparse
import sys
import tomllib
from functools import cache
from pathlib import Path

import jinja2
import numpy as np
import turbine

import tdrcouple

HERE = Path(__file__).parent
REFERENCE = tomllib.loads((HERE.parent / "reference.toml").read_text())
SPARING = 40_000  # with a budget, directional and convex spare a cheap solver as they would an expensive one


@cache
def run(study, method, **keys):
    """Write the dots of a study's key as double underscores."""
    print(study, method, keys or "", file=sys.stderr)
    overrides = {key.replace("__", "."): value for key, value in keys.items()} | {"method.name": method}
    budget = SPARING if method in ("directional", "convex") else None
    return tdrcouple.run(tdrcouple.load(HERE.parent / f"{study}.toml", overrides), budget=budget)


def line(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def difference(values, true):
    """The largest relative one, with its sign."""
    relative = np.array(values, dtype=float)[: len(true)] / true[: len(values)] - 1
    return "" if np.isnan(relative).all() else f"{relative[np.nanargmax(np.abs(relative))]:+z.1%}".replace("-", "−")


class Table:
    """Rows of values at the same times, each compared with the true row before it."""

    def __init__(self, study, scale=1.0, **keys):
        self.study, self.scale, self.keys = study, scale, keys
        self.times = tdrcouple.load(HERE.parent / f"{study}.toml").problem.time.report
        self.reference = None

    def head(self, unit):
        cells = [unit, *(f"{time:g}" for time in self.times), "Off the true row", "Calls"]
        return line(*cells) + "\n|---" + "|--:" * (len(cells) - 1) + "|"

    def true(self, label, values):
        self.reference = np.array(values)
        return line(f"**{label}**", *self._cells(values), "", "")

    def row(self, label, values, calls=""):
        return line(label, *self._cells(values), difference(values, self.reference), calls)

    def ours(self, method, label="", **keys):
        result = run(self.study, method, **self.keys, **keys)
        notes = [f"`{result.method}`", label, "" if result.status == "converged" else result.status.replace("_", " ")]
        interval = f" (±{(result.upper[-1] - result.lower[-1]) / 2 / result.pf[-1]:.1%})" if result.upper[-1] else ""
        return self.row(", ".join(filter(None, notes)) + interval, result.pf, f"{result.calls:,}")

    def _cells(self, values):
        padded = np.array([*values, *[None] * (len(self.times) - len(values))], dtype=float)
        return ["" if np.isnan(value) else f"{value / self.scale:#.4g}" for value in padded]


def weibull(times, shape, scale):
    return 1 - np.exp(-((np.array(times) / scale) ** shape))


def mean_rates(result, kind):
    curve = result.curves[f"failure rate, type {kind}"]
    times, rates = np.round(curve["times"], 6), np.array(curve["values"], dtype=float)
    return [np.nanmean(rates[(times > first) & (times <= last)]) for first, last in REFERENCE["vehicle"]["spans"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=HERE.parent.parent / "docs" / "validation.md")
    out = parser.parse_args().out
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    tools = {each.__name__: each for each in (Table, run, line, difference, weibull, mean_rates)}
    template = environment.from_string((HERE / "validation.md.jinja").read_text(encoding="utf-8"))
    out.write_text(template.render(REFERENCE, own_turbine=turbine, **tools), encoding="utf-8")


if __name__ == "__main__":
    main()
