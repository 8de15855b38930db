"""Single calls that test what the searches have not seen: the times between nodes, and other ways to fail."""

from collections.abc import Sequence

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_plugins.crossing.doubts import scattered
from tdrcouple_plugins.crossing.rivals import covered, probes_around, radius_of_interest
from tdrcouple_plugins.crossing.searching import noise_of
from tdrcouple_plugins.crossing.track import Track

_SURPRISE = 0.1  # in β
_CHECKS_PER_OPPOSITE_PROBE = 4


def check_between_nodes(track: Track, of_mode: Sequence[Track], count: int, turn: int) -> bool:
    """The margin should be zero at the interpolated design point. Raise the doubts, and say if any is large."""
    times = scattered(count, track.times[0], track.times[-1], turn)
    times = times[_between_sound_nodes(track, times)]
    beta, alpha = track.at(times)
    interest = _radii(of_mode, times)
    radius = np.clip(beta, -interest, interest)
    values = track.limit.margin(radius[:, None] * alpha, times)
    slopes = np.interp(times, track.times, [node.point.slope for node in track.nodes])
    with np.errstate(all="ignore"):
        # Where the limit is too far to matter, it is enough that it has not come nearer.
        misses = np.where(radius == beta, np.abs(values / slopes), (beta * values < 0) * (np.abs(beta - radius) + 1))
    misses = np.nan_to_num(misses - noise_of(track.critical.point))
    for time, miss, index in zip(times, misses, np.searchsorted(track.times, times) - 1, strict=True):
        if miss > (node := track.nodes[index]).doubt:
            node.doubt, node.suspect = miss, time if miss > _SURPRISE else None
    return bool(misses.max(initial=0) > _SURPRISE)


def failed_probe(own: Sequence[Track], of_mode: Sequence[Track], checks: int) -> tuple[float, Array] | None:
    """A time and a state at which a limit fails although none of its tracks says so. Probes are from the last."""
    track = own[-1]
    problem, critical = track.limit.task.problem, track.critical
    if critical.point.status != "converged":
        return None
    probes = probes_around(critical.point, float(_radii(of_mode, np.array([critical.time]))[0]))
    times = np.full(len(probes), critical.time)
    spread = np.array([critical.time])
    if track.limit.varies:
        spread = scattered(-(-checks // _CHECKS_PER_OPPOSITE_PROBE), problem.time.start, problem.time.horizon)
        spread = np.append(spread, track.times[[0, -1]])
        spread = spread[_between_sound_nodes(track, spread)]
    beta, alpha = track.at(spread)
    spread, reversed_loads = spread[beta > 0], -alpha[beta > 0]
    if reversed_loads[:, len(problem.variables) :].any():
        reversed_loads[:, : len(problem.variables)] *= -1
    probes = np.vstack([probes, _radii(of_mode, spread)[:, None] * reversed_loads])
    times = np.append(times, spread)
    for each in own:
        new = ~covered(probes, *each.at(times))
        probes, times = probes[new], times[new]
    values = np.nan_to_num(track.limit.margin(probes, times), nan=np.inf)
    return (float(times[values.argmin()]), probes[values.argmin()]) if (values < 0).any() else None


def _between_sound_nodes(track: Track, times: Array) -> Array:
    return np.interp(times, track.times, ~track.sound) == 0


def _radii(tracks: Sequence[Track], times: Array) -> Array:
    """How far out failure at these times can matter, given the mode's least β up to the next reported time."""
    window = tracks[0].limit.task.problem.time
    known = np.unique(np.concatenate([window.report, *(track.times for track in tracks)]))
    least = np.minimum.accumulate(np.min([track.at(known)[0] for track in tracks], axis=0))
    return radius_of_interest(least[np.searchsorted(known, window.report)][np.searchsorted(window.report, times)])
