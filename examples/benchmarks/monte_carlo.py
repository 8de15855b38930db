"""Speed and memory of monte-carlo on the beam, beside OpenTURNS and a hand-written NumPy loop.

    pip install openturns
    python examples/benchmarks/monte_carlo.py

All three use the same 281 nodes, the same number of paths and one core. Each time is the least of five.
"""

import resource
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import tdrcouple

BEAM = Path(__file__).parent.parent / "beam.toml"
STEP, NODES, SAMPLES, CHUNK, TURNS = 0.1, 281, 400_000, 1000, 5
LOGNORMALS = [(0.2, 0.01), (0.04, 0.004), (2.4e8, 2.4e7)]


def ours(samples, overrides=None):
    study = tdrcouple.load(BEAM, {"time.step": STEP} if overrides is None else overrides)
    return tdrcouple.run(study, "monte-carlo", options={"samples": samples}).pf[-1]


def failures(load, a, b, strength):
    excess = load * 5 / 4 + (78500 * a * b * 25 / 8 - a * b**2 * strength / 4)[:, None]
    return np.count_nonzero((excess > 0).any(axis=1))


def by_hand(samples):
    """With a truncated Karhunen-Loeve expansion, which halves the work of a Cholesky factor."""
    rng, t = np.random.default_rng(0), STEP * np.arange(NODES)
    values, vectors = np.linalg.eigh(np.exp(-(((t[:, None] - t) / 0.5) ** 2)))
    factor = 1050 * (vectors * np.sqrt(values.clip(0)))[:, values > 1e-4].T
    spreads = [(mean, np.sqrt(np.log1p((std / mean) ** 2))) for mean, std in LOGNORMALS]
    count = 0
    for _ in range(samples // CHUNK):
        variables = [rng.lognormal(np.log(mean) - sigma**2 / 2, sigma, CHUNK) for mean, sigma in spreads]
        count += failures(4500 + rng.standard_normal((CHUNK, len(factor))) @ factor, *variables)
    return count / samples


def openturns_samplers():
    """Each draws (paths, nodes) of the load about its mean. The limit state is left to NumPy, which is quicker."""
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    grid, model = ot.RegularGrid(0.0, STEP, NODES), ot.SquaredExponential([0.5 / np.sqrt(2)], [1050.0])
    model.setNuggetFactor(1e-8)
    process, vector = ot.GaussianProcess(model, grid), ot.Normal([0.0] * NODES, model.discretize(grid))
    expansion = ot.KarhunenLoeveP1Algorithm(grid, model, 1e-5)
    expansion.run()
    modes = ot.Matrix(by_node(expansion.getResult().getScaledModesAsProcessSample()).T)
    terms = ot.Normal(modes.getNbColumns())
    lift = ot.LinearFunction([0.0] * terms.getDimension(), [0.0] * NODES, modes)
    return {
        "GaussianProcess": lambda count: by_node(process.getSample(count)),
        "Normal of 281 dimensions": lambda count: np.asarray(vector.getSample(count)),
        "Karhunen-Loeve": lambda count: np.asarray(lift(terms.getSample(count))),
    }


def by_node(fields):
    return np.hstack([fields.getSampleAtVertex(node) for node in range(NODES)])


def with_openturns(sampler, samples):
    import openturns as ot

    variables = ot.JointDistribution([ot.LogNormalMuSigma(*each).getDistribution() for each in LOGNORMALS])
    chunks = range(samples // CHUNK)
    return sum(failures(4500 + sampler(CHUNK), *np.asarray(variables.getSample(CHUNK)).T) for _ in chunks) / samples


def timed(function, *arguments):
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def in_continuous_time(samples):
    with threadpool_limits(1):
        seconds, _ = timed(ours, samples, {})
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    print(f"| {SAMPLES:,} paths | s | times ours | pf at 28 years |\n|---|---|---|---|")
    rivals = {"monte-carlo": ours, "NumPy loop": by_hand}
    rivals |= {f"OpenTURNS, {name}": partial(with_openturns, each) for name, each in openturns_samplers().items()}
    with threadpool_limits(1):  # in turns, so that a slow spell of the machine falls on all alike
        turns = [{name: timed(each, SAMPLES) for name, each in rivals.items()} for _ in range(TURNS)]
    rows = {name: min(turn[name] for turn in turns) for name in rivals}
    for name, (seconds, pf) in rows.items():
        print(f"| {name} | {seconds:.2f} | {seconds / rows['monte-carlo'][0]:.1f} | {pf:.2e} |", flush=True)

    print("\n| paths, in continuous time | s | peak MB |\n|---|---|---|")
    for samples in (200_000, 2_000_000, 20_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print("| {:,} | {:.1f} | {:.0f} |".format(samples, *fresh.submit(in_continuous_time, samples).result()))

    tracemalloc.start()
    seconds, _ = timed(ours, 1000, {"time.end": 5000, "time.report": [5000]})
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    print(f"\n1,000 paths over 10,000 correlation lengths: {seconds:.1f} s, {megabytes:.0f} MB of arrays")


if __name__ == "__main__":
    main()
