"""Runs, error, coverage and cost of design, sweep and plan, on the cases of decisions.toml.

python examples/benchmarks/decisions.py --seeds 10 beam_height two_sizes
python examples/benchmarks/decisions.py --reference beam_sweep      its true values, without a surrogate
"""

import argparse
import sys
import time
import tomllib
from pathlib import Path

import numpy as np

import tdrcouple

HERE = Path(__file__).parent
CASES = tomllib.loads((HERE / "decisions.toml").read_text())
HEADINGS = ("Case", "Budget", "Runs", "Converged", "Error", "Interval holds", "Half-width", "Seconds")


def study_of(case):
    tables = tomllib.loads((HERE.parents[1] / case["file"]).read_text()) if "file" in case else {}
    return tdrcouple.Study(**merged(tables, case.get("study", {})))


def merged(tables, changes):
    if not (isinstance(tables, dict) and isinstance(changes, dict)):
        return changes
    return tables | {key: merged(tables.get(key), value) for key, value in changes.items()}


def decided(case, seed):
    """The answer, and rows of its values, their intervals' ends and the true values."""
    study, flags = study_of(case), {"seed": seed, "budget": case["budget"]}
    if "sweep" in case:
        found = tdrcouple.sweep(study, case["sweep"], **flags)
        return found, [*np.transpose([(r.pf[-1], r.lower[-1], r.upper[-1]) for r in found.results]), case["pf"]]
    if "design" in case:
        found, true = tdrcouple.design(study, **flags), case["design"]
        rows = [found.design, *((found.decision or {}).get(end) for end in ("lower", "upper")), true]
        return found, [[(row or {}).get(name) for name in true] for row in rows]
    found, key = tdrcouple.plan(study, **flags), "inspections" if "inspections" in case else "replacement"
    return found, [getattr(found, key), found.decision["lower"], found.decision["upper"], case[key]]


def references(case):
    """pf at the swept or the true design, by sampling the solver itself with the method that the case names."""
    method, options = case["reference"]["method"], case["reference"]["options"]
    points = [{k: v} for k, values in case["sweep"].items() for v in values] if "sweep" in case else [case["design"]]
    solver = {"cheap": True} if method == "importance-sampling" else {}
    studies = (study_of(merged(case, {"study": {"inputs": each, "solver": solver}})) for each in points)
    return [(r.pf[-1], r.lower[-1], r.upper[-1]) for r in (tdrcouple.run(s, method, options=options) for s in studies)]


def measure(case, seed):
    """The error and the half-width are the largest among the values. The time is the processor's."""
    started = time.process_time()
    found, rows = decided(case, seed)
    value, lower, upper, true = (np.array(each, dtype=float) for each in rows)
    if value.shape != true.shape:  # a plan with another number of inspections
        value = lower = upper = np.nan * true
    slack = 1 + case.get("accuracy", 0.0)
    return {
        "calls": found.calls,
        "converged": found.status == "converged",
        "error": float(np.abs(value / true - 1).max()),
        "holds": bool(np.all((lower / slack <= true) & (true <= upper * slack))),
        "half_width": float(((upper - lower) / 2 / true).max()),
        "seconds": time.process_time() - started,
        "values": value.tolist(),
        "warnings": [each[:100] for each in getattr(found, "warnings", ())],
    }


def summary(name, budget, runs):
    column = {key: np.array([run[key] for run in runs]) for key in runs[0] if key not in ("values", "warnings")}
    cells = [
        name,
        str(budget),
        f"{np.median(column['calls']):g} ({column['calls'].max()})",
        f"{column['converged'].sum()} of {len(runs)}",
        f"{np.median(column['error']):.2%} ({column['error'].max():.2%})",
        str(column["holds"].sum()),
        f"{np.median(column['half_width']):.2%}",
        f"{np.median(column['seconds']):.0f} ({column['seconds'].max():.0f})",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="the default is all")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--reference", action="store_true")
    arguments = parser.parse_args()
    print(f"| {' | '.join(HEADINGS)} |\n|---|{'--:|' * (len(HEADINGS) - 1)}")
    for name in arguments.names or CASES:
        if arguments.reference:
            print(name, references(CASES[name]))
            continue
        runs = []
        for seed in range(arguments.seeds):
            runs.append(measure(CASES[name], seed))
            print(name, seed, runs[-1], file=sys.stderr, flush=True)
        print(summary(name, CASES[name]["budget"], runs), flush=True)


if __name__ == "__main__":
    main()
