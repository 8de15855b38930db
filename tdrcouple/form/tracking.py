"""Design points tracked through time, with as few searches as the tolerance allows.

Nodes are added where the interpolation of β(t) and α(t) errs most in pf. Single calls then check the times between
the nodes, and probe for further design points, each of which gets a trajectory of its own.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import BudgetExhausted
from tdrcouple.form.interpolation_error import InterpolationError, interpolation_errors
from tdrcouple.form.limits import LimitState
from tdrcouple.form.multiple_design_points import further_design_point
from tdrcouple.form.spot_checks import check_between_nodes, failed_probes
from tdrcouple.form.trajectory import Trajectory
from tdrcouple.form.warm_start import outputs_at
from tdrcouple.method import Status

_FEWEST_NODES, _MOST_NODES = 5, 2000  # one more than a cubic needs; and a bound on the calls
_MOST_FAILED_SEARCHES = 8  # each is costly, and so many show that the limit does not suit FORM
_MOST_ROUNDS_OF_CHECKS = 4  # ends the loop on a solver that is irregular at every scale
_WORTH_SPLITTING = 0.3  # of the worst interval's error; to split them all takes up to 1.6 times the calls


class DesignPointTracker:
    """`tolerance` is the relative error that interpolation may cause in pf, and `checks` the calls between nodes."""

    def __init__(self, limits: Sequence[LimitState], tolerance: float, checks: int) -> None:
        self._task, self._limits, self._tolerance, self._checks = limits[0].task, limits, tolerance, checks
        self.tracks = [Trajectory(limit, limit.name) for limit in self._limits]
        self.warnings: list[str] = []
        self.all_points_found = True
        """False if some failure was seen and could not be followed."""
        self.checks_passed = True
        """False if the checks between the nodes kept finding something new."""
        self.out_of_budget = False

    def run(self) -> None:
        """Coarse for all limits first, so that a small budget still gives an answer."""
        try:
            self._begin(self.tracks)
            self._settle(self.tracks)
            if self._checks:
                self.probe_for_further_points()
        except BudgetExhausted as error:
            self.out_of_budget = True
            self.warnings.append(str(error))

    def probe_for_further_points(self) -> None:
        """Around the design points of each limit, until no probe leads to another. Raises BudgetExhausted."""
        for limit in self._limits:
            while self.follow_further(limit, failed_probes(self._of(limit), self._of_mode(limit.mode), self._checks)):
                pass

    def status(self, faults: Sequence[str]) -> Status:
        """Of an answer from these tracks, in which the method has itself found these faults."""
        sound = self.all_points_found and self.checks_passed and not faults
        return "budget_exhausted" if self.out_of_budget else "converged" if sound else "not_converged"

    def errors(self) -> list[InterpolationError]:
        """Of every track that has a node."""
        modes = (self._of_mode(name) for name in self._task.problem.modes)
        return [each for tracks in modes if tracks for each in interpolation_errors(tracks, self._tolerance)]

    def _of(self, limit: LimitState) -> list[Trajectory]:
        return [track for track in self.tracks if track.limit is limit]

    def _of_mode(self, name: str) -> list[Trajectory]:
        return [track for track in self.tracks if track.limit.mode == name and track.nodes]

    def _begin(self, tracks: Sequence[Trajectory]) -> None:
        window = self._task.problem.time
        # The third is off the middle, so that no period hides between the nodes.
        for time in (window.start, window.horizon, window.start + 0.4859 * (window.horizon - window.start)):
            for track in tracks:
                if not track.nodes or (track.limit.varies and time not in track.times):
                    track.search(time)

    def _settle(self, tracks: Sequence[Trajectory]) -> None:
        """Refine, and check with single calls until the checks ask for no more nodes."""
        self._refine()
        tracks = [track for track in tracks if track.limit.solver_reads_time]
        for turn in range(_MOST_ROUNDS_OF_CHECKS):
            before = [len(track.nodes) for track in tracks]
            surprised = [
                check_between_nodes(track, self._of_mode(track.limit.mode), self._checks, turn) for track in tracks
            ]
            self._refine()
            tracks = [
                track
                for track, count, surprise in zip(tracks, before, surprised, strict=True)
                if surprise and len(track.nodes) > count
            ]
        for track in tracks:
            self.checks_passed = False
            self.warnings.append(
                f"Every round of checks found something new in how '{track.name}' changes with time. "
                "Raise method.checks."
            )

    def _refine(self) -> None:
        while wanted := [(each.track, time) for each in self.errors() for time in self._wanted(each)]:
            for track, time in wanted:
                track.search(time)

    def _wanted(self, estimated: InterpolationError) -> list[float]:
        track, priority = estimated.track, estimated.priority
        if len(track.nodes) >= _MOST_NODES or len(estimated.failed) >= _MOST_FAILED_SEARCHES or not track.limit.varies:
            return []
        if (required := np.setdiff1d(track.required, track.times)).size:
            return list(required[: _MOST_NODES - len(track.nodes)])
        if len(track.nodes) < _FEWEST_NODES and not estimated.failed:
            return list(estimated.split)
        if priority.any():
            return list(estimated.split[priority >= _WORTH_SPLITTING * priority.max()])
        # Before a search that failed, the reported times may still be within reach.
        lost = min((node.time for node in estimated.failed if not node.point.usable), default=-np.inf)
        report = np.array(self._task.problem.time.report)
        open_times = report[np.isinf(estimated.error) & (report < lost)]
        return list(open_times[len(open_times) // 2 :][:1])

    def follow_further(self, limit: LimitState, failures: Sequence[tuple[float, Array]], rough: bool = False) -> bool:
        """Track another design point of this limit, if one of these times and failed states leads to one.

        If `rough`, a search that stalled at a corner or a jump will do.
        """
        own, leads = self._of(limit), []
        for t, u in failures:
            beta, alpha = map(np.concatenate, zip(*(track.at(np.array([t])) for track in own), strict=True))
            # A rough plane that lies beyond the failed state does not stand for the region, whatever its normal.
            alpha[rough & (beta > np.linalg.norm(u))] = 0
            leads.append((partial(limit.margin, t=t), u, alpha))
        found, usable, warnings = further_design_point(limit.name, leads, own[0].critical.point, rough)
        self.all_points_found &= usable
        self.warnings += warnings
        if found:
            time, point = failures[found[0]][0], found[1]
            track = Trajectory(limit, f"{limit.name} (design point {len(own) + 1})")
            track.add(time, point, outputs_at(limit, point, time))
            self.tracks.append(track)
            self._begin([track])
            self._settle([track])
        return bool(found)
