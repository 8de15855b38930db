"""Speed and memory of monte-carlo on the vehicle: 30,000 steps a trajectory.

python examples/benchmarks/vehicle.py
python examples/benchmarks/vehicle.py --trajectories 2000
"""

import argparse
import multiprocessing
import resource
import sys
import time
from pathlib import Path

import numpy as np
from scipy import integrate, signal
from threadpoolctl import threadpool_limits

import tdrcouple

STUDY = Path(__file__).parent.parent / "vehicle.toml"
STEPS, STEP = 30_000, 0.01


def simulate(trajectories):
    """CPU seconds on one core, and the process's peak memory in MB."""
    study = tdrcouple.load(STUDY)
    tdrcouple.run(study, "monte-carlo", options={"samples": 1})  # imports are not timed
    started = time.process_time()
    with threadpool_limits(1):
        tdrcouple.run(study, "monte-carlo", options={"samples": trajectories})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - started, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def in_a_new_process(trajectories):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(simulate, [trajectories])


def draw_normals(trajectories):
    """CPU seconds, into one small array that stays in the cache."""
    rng, normals = np.random.default_rng(0), np.empty(STEPS)
    started = time.process_time()
    for _ in range(trajectories):
        rng.standard_normal(out=normals)
    return time.process_time() - started


def solve_one_with_scipy():
    """CPU seconds for one trajectory, at solve_ivp's default tolerances and with no step across a road sample."""
    rng = np.random.default_rng(0)
    road = signal.lfilter([0.5132 * 0.0254], [1, -1.2456, 0.2976, 0.1954], rng.standard_normal(STEPS + 2))
    rates = np.diff(road) / STEP

    def slopes(t, state):
        body, wheel, body_speed, wheel_speed = state
        node = int(t / STEP)
        suspension = 4e4 * (wheel - body) + 7e3 * (wheel_speed - body_speed)
        tire = 4e5 * (road[node] + rates[node] * (t - node * STEP) - wheel) + 4e3 * (rates[node] - wheel_speed)
        return body_speed, wheel_speed, suspension / 1000, (tire - suspension) / 100

    times, started = np.arange(STEPS + 1) * STEP, time.process_time()
    integrate.solve_ivp(slopes, times[[0, -1]], [road[0], road[0], 0, 0], t_eval=times, max_step=STEP)
    return time.process_time() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trajectories", type=int, default=10_000)
    count = parser.parse_args().trajectories
    drawing, (seconds, memory) = draw_normals(count), in_a_new_process(count)
    print(f"drawing the normal numbers of {count:,} trajectories: {drawing:.2f} s")
    print(f"{count:,} trajectories: {seconds:.2f} s, {seconds / drawing:.2f} times the drawing, {memory:.0f} MB")
    print("{:,} trajectories: {:.2f} s, {:.0f} MB".format(10 * count, *in_a_new_process(10 * count)))
    one = solve_one_with_scipy()
    print(f"solve_ivp: {one:.2f} s a trajectory, {one * count / seconds:,.0f} times as long")
