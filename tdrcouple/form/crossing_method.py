"""A first-order crossing-rate method, whole but for its formula for the rate."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from tdrcouple.arrays import Array
from tdrcouple.form import crossing_report
from tdrcouple.form.assumptions import cannot_follow, hidden_onset, no_planes
from tdrcouple.form.interpolation_error import InterpolationError
from tdrcouple.form.limits import cut_sets, limit_states
from tdrcouple.form.poisson import both_failed_by, failed_by
from tdrcouple.form.rice import LinearisedLimit, cell_edges
from tdrcouple.form.system_bounds import SystemBounds
from tdrcouple.form.tracking import DesignPointTracker
from tdrcouple.form.trajectory import Trajectory
from tdrcouple.method import Estimate, Method, Task
from tdrcouple.options import Options

_FEWEST_CELLS = 256  # enough for a smooth plot; the trajectories add their own
_FEWEST_CELLS_IF_CORRELATION_VARIES = 4096  # no trajectory shows that change, and cells cost no calls
_LARGEST_ERROR_SHOWN = 0.5  # a pf that may be off by half is given as null


class CrossingOptions(Options):
    tolerance: float = Field(0.005, ge=1e-3, lt=_LARGEST_ERROR_SHOWN)
    """The relative error in pf that interpolation between time nodes may cause."""
    checks: int = Field(48, ge=0, le=100_000)
    """Single calls for each limit that look between the time nodes. 0 also skips the look for other design points."""


@dataclass(frozen=True)
class CrossingCounts:
    crossings: list[Array]
    """For each limit, the expected number in each cell."""
    faults: list[str] = field(default_factory=list)
    """Why they cannot be trusted."""


class CrossingMethod(Method):
    """Tracks the design points, has `count` give the crossings, and bounds the system."""

    assumptions = (
        "Each limit state is smooth, and close to its tangent plane at the design point (FORM).",
        "Crossings into failure are independent. Where they cluster, pf is too high.",
        "The response depends only on the inputs at that instant, and every process has a derivative.",
    )
    not_in_interval: ClassVar[tuple[str, ...]] = (
        "The curvature of the limit state, which may move pf either way, and failure regions that no search found.",
        "An event in the solver's own code or deck that is shorter than the spacing of the times examined.",
    )
    options_type = CrossingOptions
    options: CrossingOptions

    @abstractmethod
    def count(self, tracks: Sequence[Trajectory], linears: Sequence[LinearisedLimit]) -> CrossingCounts: ...

    def objection(self, task: Task) -> str | None:
        return cannot_follow(task) or no_planes(task) or hidden_onset(task)

    def run(self, task: Task) -> Estimate:
        problem = task.problem
        tracker = DesignPointTracker(limit_states(task), self.options.tolerance, self.options.checks)
        tracker.run()
        tracks = tracker.tracks
        if not all(track.nodes for track in tracks):
            nothing = np.full(len(problem.time.report), np.nan)
            return Estimate(pf=nothing, status="budget_exhausted", kind="first_order", warnings=tracker.warnings)
        errors = sorted(tracker.errors(), key=lambda each: tracks.index(each.track))
        steady = all(process.correlation.stationary for process in problem.processes.values())
        edges = cell_edges(problem, tracks, _FEWEST_CELLS if steady else _FEWEST_CELLS_IF_CORRELATION_VARIES)
        linears = [LinearisedLimit.of(track, edges) for track in tracks]
        counts = self.count(tracks, linears)
        known = np.array([_known(each, problem.time.report, edges) for each in errors])
        single = np.where(known, list(map(failed_by, linears, counts.crossings)), np.nan)
        modes = [track.limit.mode for track in tracks]
        cuts = cut_sets(task, modes)
        system = SystemBounds(
            single, lambda i, j: both_failed_by(problem, linears[i], linears[j], any({i, j} <= cut for cut in cuts))
        )
        reported = np.searchsorted(edges, problem.time.report)
        faults = [*counts.faults, *self._faults(errors, tracker.out_of_budget)]
        estimate, shares = system.estimate(task, modes, reported, tracker.status(faults))
        limits = list(map(crossing_report.LimitReport, tracks, linears, counts.crossings, known))
        importance = crossing_report.importance(limits, shares)
        unseen = crossing_report.unseen_times(tracks, self.options.checks)
        caveats = crossing_report.caveats(problem, importance, np.asarray(estimate.pf), max(map(len, cuts)) > 1)
        return replace(
            estimate,
            warnings=[*tracker.warnings, *faults, *estimate.warnings, *unseen, *caveats],
            curves=crossing_report.curves(limits, *system.bounds(cuts)),
            importance=importance,
            design_point=limits[shares.argmax()].design_point() if shares.any() else {},
            details={"limits": {each.track.name: each.details(reported) for each in limits}, **estimate.details},
        )

    def _faults(self, errors: Sequence[InterpolationError], out_of_budget: bool) -> Iterator[str]:
        for each in errors:
            finite = each.error[np.isfinite(each.error)]
            if failed := [node for node in each.failed if node.point.status == "not_converged"]:
                yield each.track.not_converged(failed[0])
            elif finite.max(initial=0) > self.options.tolerance:
                shown = finite[finite <= _LARGEST_ERROR_SHOWN]
                yield (
                    f"{len(each.track.nodes):,} time nodes do not resolve '{each.track.name}'."
                    + (f" The values given may be off by {shown.max():.0%}." if shown.max(initial=0) > 0.01 else "")
                    + ("" if out_of_budget else " Shorten the time, or use auto.")
                )


def _known(estimated: InterpolationError, report: Sequence[float], edges: Array) -> Array:
    """The edges up to the last reported time before which the track can be trusted at all."""
    good = np.logical_and.accumulate(estimated.error <= _LARGEST_ERROR_SHOWN)
    return edges <= np.array(report)[good].max(initial=-np.inf)
