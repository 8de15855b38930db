"""The design points of every mode's failure regions. They only shape the importance density, so may be rough."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from tdrcouple.form import DesignPointTracker, Trajectory, breakpoints_of, limit_states, required_nodes
from tdrcouple.numerics import REACH, scouting_directions
from tdrcouple.plugin import Array, BudgetExhausted, Task
from tdrcouple_plugins.methods.directional.ray_roots import margins_at

_TOLERANCE = 0.005  # of the first-order pf, as for upcrossing: few rays meet a change in time that the planes miss
_UNRESOLVED = 0.02  # of the same: a jump that the tracker leaves unlocated may add no more
_CHECKS = 48  # of a costly solver between the time nodes, as for upcrossing
_SCANNED_TIMES = 4100  # of a cheap one: a prime number of steps, which no round period divides
_BUDGET_FOR_A_SCAN = 50_000  # of which a scan takes about a tenth
_PROBED_TIMES = 17  # at which further failure regions are looked for
_FREE_PROBES = 24  # in random directions at each of those times; a costly solver gets one
_PROBED_RADIUS = 6.0  # at the least: Φ(−6) is 1e-9
_MOST_LEADS = 24  # searches for further regions of one mode
_UNEXPLAINED = 0.5  # standard deviations on the safe side of every plane: a nearer failure is curvature
_STRAIGHT = 0.03  # of a margin's range: a sharper bend between scanned times is a sudden change
_STEPS = (0.02, 0.2)  # of differences, in standard deviations: well above the error of a root, and still local
_STEP_PER_NOISE = 60  # the noise then alters a slope by about 2%


class TangentPlanes:
    def __init__(self, task: Task) -> None:
        self._task, evaluator = task, task.evaluator
        cheap = evaluator.cheap and not evaluator.predicts
        self.runs_are_free = cheap and evaluator.remaining == np.inf
        scans = cheap and "t" in evaluator.reads and evaluator.remaining >= _BUDGET_FOR_A_SCAN
        self._checks = _SCANNED_TIMES if scans else _CHECKS
        self._limits, self._leads = limit_states(task, keep_corners=True), Counter[int]()
        self._tracker = DesignPointTracker(self._limits, _TOLERANCE, self._checks)
        self.tracks = self._tracker.tracks
        self._times = np.linspace(task.problem.time.start, task.problem.time.horizon, _PROBED_TIMES)
        self.tracked = False
        self._resolved = True

    def track(self) -> None:
        """Raises BudgetExhausted. `tracked` then says whether every limit was followed to the end."""
        for track in (each for each in self.tracks if each.limit.solver_reads_time):
            # A reported time is how a user points out an event in the solver.
            track.required = np.union1d(track.required, self._task.problem.time.report)
        self._tracker.run()
        if self._tracker.out_of_budget:
            raise BudgetExhausted(self._tracker.warnings[-1])
        self.tracked = True
        self._check_resolution()
        self._explore()

    def add_region(self, mode: int, t: float, point: Array) -> bool:
        """Take in a failed state, and say whether it led to a new design point."""
        name = list(self._task.problem.modes)[mode]
        known = (track.at(np.array([t])) for track in self.tracks if track.limit.mode == name)
        if self._leads[mode] >= _MOST_LEADS or any(alpha @ point > beta - _UNEXPLAINED for beta, alpha in known):
            return False
        self._leads[mode] += 1
        own = [limit for limit in self._limits if limit.mode == name]
        passed = min(own, key=lambda limit: limit.margin(point[None], t)[0])
        if found := self._tracker.follow_further(passed, [(t, point)], rough=True):
            self._check_resolution()
        return found

    def step(self) -> float:
        """That of differences, to suit the noise that the searches have measured."""
        noise = max(node.point.differences.noise or 0.0 for track in self.tracks for node in track.nodes)
        return float(np.clip(_STEP_PER_NOISE * noise, *_STEPS))

    def likeliest_failure(self, tracks: Array) -> dict[str, Any]:
        """The inputs and the importance factors at the nearest design point of the tracks with these indices."""
        problem, nodes = self._task.problem, [self.tracks[index].critical for index in tracks]
        if not (nodes := [node for node in nodes if np.isfinite(node.point.beta)]):
            return {}
        node = min(nodes, key=lambda each: each.point.beta)
        u = node.point.u if node.point.usable else node.point.reached
        shares = node.point.alpha**2 if node.point.usable or not u.any() else u**2 / (u @ u)
        inputs = {name: float(value) for name, value in problem.inputs(u, node.time).items()}
        return {"design_point": inputs, "importance": dict(zip(problem.random_names, shares, strict=True))}

    def faults(self) -> Iterator[str]:
        if not (self._resolved and self._tracker.checks_passed):
            yield (
                "The margin changes too often in time to be followed, so a sudden change or a brief peak may be "
                "missing from the bound. Study a shorter window, or use a sampling method."
            )

    def remarks(self) -> Iterator[str]:
        if "t" in self._task.evaluator.reads and self._checks < _SCANNED_TIMES:
            step = (self._task.problem.time.horizon - self._task.problem.time.start) / _CHECKS
            yield (
                f"The solver reads t, and was checked at steps of about {step:.2g}. "
                "A briefer event inside it may be missed: report a time within it, or put it in the inputs."
            )

    def _explore(self) -> None:
        """Probe for further regions along the axes and at random. A costly solver gets each axis at two times."""
        task, times, dimension = self._task, self._times, len(self._task.problem.random_names)
        axes, probes, when = scouting_directions(dimension), [], []
        for node, t in enumerate(times):
            drawn = task.rng.standard_normal((_FREE_PROBES if self.runs_are_free else 1, dimension))
            in_turn = axes if self.runs_are_free else axes[(np.arange(len(axes)) - node) % (len(times) // 2) == 0]
            probes.append(np.vstack([in_turn, drawn / np.linalg.norm(drawn, axis=1, keepdims=True)]))
            when += [t] * len(probes[-1])
        nearest = min(np.abs(track.at(track.times)[0]).min() for track in self.tracks)
        points = np.clip(nearest + 3, _PROBED_RADIUS, REACH) * np.vstack(probes)
        for row, mode in task.rng.permutation(np.argwhere(margins_at(task, points, np.array(when)) < 0)):
            self.add_region(mode, when[row], points[row])

    def _check_resolution(self) -> None:
        """Every sudden change in time must have nodes around it."""
        for each in self._tracker.errors():
            if each.failed and each.track.limit.varies:
                self._resolved &= self._follow_corner(each.track)
            else:
                self._resolved &= bool(each.error[np.isfinite(each.error)].max(initial=0) <= _UNRESOLVED)

    def _follow_corner(self, track: Trajectory) -> bool:
        """The tracker gives up where searches stall. Give it fixed nodes, and say if they hold every sudden change."""
        required = required_nodes(self._task.problem)
        for t in np.setdiff1d(np.union1d(self._times, required), track.times):
            track.search(t)
        if len(required) < len(breakpoints_of(self._task.problem)):
            return False
        if not track.limit.solver_reads_time:
            return True
        scanned = np.linspace(self._times[0], self._times[-1], self._checks)
        margins = track.limit.margin(np.tile(track.critical.point.reached, (len(scanned), 1)), scanned)
        bends = np.flatnonzero(np.abs(np.diff(margins, 2)) > _STRAIGHT * np.ptp(np.nan_to_num(margins)))
        known = np.searchsorted(required, scanned)
        return bool(np.all(known[bends + 2] > known[bends]))
