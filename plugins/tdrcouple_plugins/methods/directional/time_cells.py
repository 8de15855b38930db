"""The short cells of time over which the rate is summed (Eq. 26), and the tangent planes in them."""

from collections.abc import Sequence

import numpy as np

import tdrcouple.form as form
from tdrcouple.plugin import Array, Problem

FEWEST_CELLS = 96  # a time derivative is a difference within a cell, so none may be long


class TimeCells:
    """Arrays have the cells or edges along their first axis, and then the planes. The first cell is the start itself.

    Outcrossings are counted for each mode's safe set, and last for that of the modes that each fail the system.
    """

    def __init__(self, problem: Problem, tracks: Sequence[form.Trajectory]) -> None:
        self.problem, self._tracks = problem, list(tracks)
        window, modes = problem.time, np.arange(len(problem.modes))
        cuts = [sorted(cut) for cut in problem.system.cut_sets()]
        self.joint_cuts = [np.array(cut) for cut in cuts if len(cut) > 1]
        self.members = np.vstack([np.eye(len(modes)), np.isin(modes, [cut[0] for cut in cuts if len(cut) == 1])])
        """(safe sets, modes): 1 where the mode's failure leaves the set."""
        self.modes = np.array([list(problem.modes).index(track.limit.mode) for track in tracks])
        """Of each plane."""
        self.fastest = np.sqrt(form.derivative_variances(problem, window.spread(65)).max(initial=0.0))
        self.edges, self.sudden = _edges(problem, tracks, self.fastest)
        """In a sudden cell, the start or a jump, a probability is counted rather than a rate."""
        self.duration = np.diff(self.edges) * ~self.sudden
        self.reported = np.searchsorted(self.edges[1:], window.report)
        self.speeds = np.sqrt(form.derivative_variances(problem, self.edges[1:] - self.duration / 2))
        """The standard deviation of the rate of change of each entry of u."""

        self.beta, self.alpha = self.planes(self.edges)
        linears = [form.LinearisedLimit.of(track, self.edges[1:]) for track in tracks]
        self.crossings = np.stack([np.append(each.instantaneous[0], each.crossings()) for each in linears], axis=1)
        """Of each plane in each cell, by Rice's formula."""
        self.totals = self.members[:, self.modes] @ self.crossings.cumsum(axis=0)[self.reported].T
        self.first_order = (self.deciding(self.totals) * self.totals).sum(axis=0)
        """Eq. 2 on the planes at the reported times: `totals` for each safe set, and this for the system."""

    def planes(self, t: Array) -> tuple[Array, Array]:
        beta, alpha = zip(*(track.at(t) for track in self._tracks), strict=True)
        return np.stack(beta, axis=1), np.stack(alpha, axis=1)

    def deciding(self, totals: Array) -> Array:
        """1 for the safe sets that add up to the system's bound, given their totals (sets, times).

        Modes that must all fail do so no more often than the rarest of them.
        """
        chosen = np.zeros(totals.shape)
        chosen[-1] = 1
        for cut in self.joint_cuts:
            chosen[cut[totals[cut].argmin(axis=0)], np.arange(totals.shape[1])] = 1
        return chosen


def _edges(problem: Problem, tracks: Sequence[form.Trajectory], fastest: float) -> tuple[Array, Array]:
    """The edges, and which cells are sudden. A jump, where β moves far faster than any process, is one cell."""
    edges = form.cell_edges(problem, tracks, FEWEST_CELLS)
    nodes = np.concatenate([problem.time.report, form.required_nodes(problem), *(track.times for track in tracks)])
    nodes = np.union1d(nodes, edges[0])
    widths, moves = np.diff(nodes), np.abs(np.diff([track.at(nodes)[0] for track in tracks])).max(axis=0)
    located = (widths <= form.SHORTEST_INTERVAL * np.ptp(nodes)) & (moves > 10 * fastest * widths)
    jump = np.append(True, located | (widths < form.JUMP * np.ptp(nodes)))  # by the node at which it ends
    ends = np.union1d(edges[~jump[np.searchsorted(nodes, edges)]], nodes)
    return np.append(ends[0], ends), jump[np.searchsorted(nodes, ends)]
