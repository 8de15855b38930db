"""The answer: from the newest fit that has been checked, or from plain paths alone if that does not fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tdrcouple.plugin import Array, Curve, Estimate, Status
from tdrcouple.sampling import (
    NEGLIGIBLE,
    GridCorrection,
    binomial_interval,
    floor_of_interest,
    grid_warnings,
    judged,
    pf_curve,
    with_row,
)
from tdrcouple_plugins.methods.active_learning.transient.check_details import check_details
from tdrcouple_plugins.methods.active_learning.transient.generation import Generation, share_of
from tdrcouple_plugins.methods.active_learning.transient.margin_errors import FEWEST_CHECKS
from tdrcouple_plugins.methods.active_learning.transient.surrogate_sample import Probability, SurrogateSample
from tdrcouple_plugins.methods.active_learning.transient.transient_model import TransientModel
from tdrcouple_plugins.methods.active_learning.transient.transient_runs import MOST_RUNS
from tdrcouple_plugins.methods.subset.subset_simulation import mixed_units, with_unseen_values

_LAST_SHARE = 0.5  # of the tolerance, for sampling at the last time, whose pf is the one most quoted
_EARLIER_SHARE = 0.85  # of it, for sampling and the checks together at earlier times; the grid needs the rest
_BESIDE_THE_CHECKS = 0.4  # of their half-width: a smaller sampling error widens the interval by under a tenth
_SIZE_FOR_A_WIDTH = 110  # over its square: some four simulations of this size reach that half-width at a pf of 1e-3
_SIZES, _NORMALS_IN_A_LEVEL = (200, 20_000), 3e7  # 120 MB
_WORK = 1e7  # over the tolerance squared, in steps of a linear model: at the default, some 25 s
_MOST_WORK = 4e9  # some four minutes, for a tolerance of 5% or less
_FEWEST_EARLIER_PARTS = 2  # the earlier times share as much work again, and none gets over half of it
_PATHS_IN_OVERHEAD = 5000  # the 20 to 30 calls of one simulation cost as much as so many more paths
_NEAR_FAILURE = 0.5  # of the scatter: from there to the limit, pf changes about threefold


def concluded(model: TransientModel) -> Estimate:
    checked = [each for each in model.generations if each.errors]
    if not (checked and checked[-1].fits):
        return _from_plain_paths(model, checked[-1] if checked else None)
    generation, problem = checked[-1], model.problem
    model.pool = None  # its normals take much room
    samples = _samples(model, generation)
    parts = [_at_a_time(model, generation, sample, time) for time, sample in enumerate(samples)]
    on_grid = np.transpose([(each.value, each.lower, each.upper) for each in parts]).clip(max=1)
    correction = _grid_correction(model, samples)
    pf, lower, upper = correction.applied(*on_grid)
    errors, calls = generation.errors, model.task.evaluator.calls
    assert errors
    modes = np.transpose([sample.of_each_mode(errors, time) for time, sample in enumerate(samples)])
    modes = np.where(modes > 0, np.maximum.accumulate(modes, axis=1), np.nan) if len(modes) > 1 else pf[None]
    doubts = list(_doubts(model, generation, upper[-1]))
    notes = [*_unknown_paths(model, samples[-1], pf[-1]), *mixed_units(problem)]
    estimate = Estimate(
        pf=pf,
        lower=lower,
        upper=upper,
        status="not_converged" if doubts else "converged",
        tolerance=model.tolerance,
        warnings=[*doubts, *notes, *grid_warnings(problem, model.grid, correction)],
        modes=dict(zip(problem.modes, modes.clip(max=1), strict=True)),
        curves={"pf": _curve(samples, pf, lower, upper)},
        history=with_row(model.history, calls, pf[-1], lower[-1], upper[-1]),
        details=check_details(model, generation),
        stand_in=model.stand_in(generation),
    )
    mend = "More runs would not help: raise method.tolerance, or leave out the rarest times."
    if len(model.runs.paths) >= MOST_RUNS:
        mend = f"It makes at most {MOST_RUNS} runs; with thousands, use subset."
    elif _lost_runs(model)[0].any():
        mend = "Mend the cause of the failed runs, and run again with --retry-failed."
    estimate = judged(problem, estimate, not model.runs.surrogate.runs_left, mend)
    return with_unseen_values(problem, estimate, samples[-1].pooled.families, model.tolerance)


def _samples(model: TransientModel, generation: Generation) -> list[SurrogateSample]:
    """For each reported time. One that a later time's sample leaves too uncertain gets its own, of shorter paths."""
    work = min(_WORK / model.tolerance**2, _MOST_WORK)
    samples = [sample := _sampled(model, generation, model.last, work)]
    floor = floor_of_interest(model.problem, np.array([generation.failure(sample, model.last).value]))
    for time in reversed(range(model.last)):
        if not _sampled_enough(model, generation, sample, time, floor):
            sample = _sampled(model, generation, time, work / max(model.last, _FEWEST_EARLIER_PARTS), floor)
        samples.insert(0, sample)
    return samples


def _sampled(
    model: TransientModel, generation: Generation, time: int, work: float, floor: float = 0.0
) -> SurrogateSample:
    """Simulations up to this time, until their error is small enough or the work is spent."""
    sample = model.sample(generation, time)
    width = model.tolerance * (_LAST_SHARE if time == model.last else _EARLIER_SHARE)
    size = int(np.clip(min(_SIZE_FOR_A_WIDTH / width**2, _NORMALS_IN_A_LEVEL / sample.dimension), *_SIZES)) // 10 * 10
    per_path, runs = len(sample.grid.times) * (1 + generation.fit.cost) / 2, 0
    while sample.add(size) and not _sampled_enough(model, generation, sample, time, floor):
        runs += 1
        overhead = _PATHS_IN_OVERHEAD * (len(sample.weights) > runs * size)
        if per_path * (len(sample.weights) + runs * overhead) * (1 + 0.5 / runs) > work:
            break
    return sample


def _sampled_enough(
    model: TransientModel, generation: Generation, sample: SurrogateSample, time: int, floor: float
) -> bool:
    checks, sampling = generation.failure(sample, time), sample.sampling_error(time).half_width
    if sampling <= max(_LAST_SHARE * model.tolerance, _BESIDE_THE_CHECKS * min(checks.half_width, 1)):
        return True
    whole = sample.with_sampling_error(checks, time)
    return time < model.last and (whole.upper <= floor or whole.half_width <= _EARLIER_SHARE * model.tolerance)


def _at_a_time(model: TransientModel, generation: Generation, sample: SurrogateSample, time: int) -> Probability:
    """With the paths on which the solver fails: they count in pf and its upper end, and not in the lower.

    Among the paths that the surrogate puts as near to failure as a lost run, the runs there give their share.
    If the study counts a failed run as a failure, any path may be one, unless only the severest runs were lost.
    """
    pf = sample.with_sampling_error(generation.failure(sample, time), time)
    lost, counted = _lost_runs(model)
    if not lost.any():
        return pf
    runs, paths = generation.system_margin(generation.predicted, time), generation.system_margin(sample.least, time)
    safe, unsafe, fail = counted & (runs >= 0), counted & ~(runs >= 0), model.task.evaluator.failed_runs_fail
    farthest = np.fmax.reduce(runs[lost], initial=-np.inf)
    anywhere = fail and (runs[counted & ~lost] < farthest - 2 * generation.misfit).any()
    beyond = np.inf if anywhere else runs[counted & (runs > farthest)].min(initial=np.inf)
    near, within = (sample.weights[(paths >= 0) & (paths < reach)].sum() for reach in (farthest, beyond))
    likely, most = share_of(near, lost[safe & (runs <= farthest)]), share_of(within, lost[safe & (runs < beyond)])
    sure = 1 if fail or not lost[unsafe].any() else 1 - lost[unsafe].mean()
    return Probability(pf.value + likely.value, sure * pf.lower, pf.upper + most.upper)


def _lost_runs(model: TransientModel) -> tuple[Array, Array]:
    """Which runs failed, as did their twins; and which runs count, since a twin stands for the run that it repeats."""
    counted = ~np.isin(
        np.arange(len(model.runs.paths)), [each.twin_of for each in model.runs.paths if each.twin_of is not None]
    )
    counted &= model.nearby
    return counted & np.isnan(model.true).any(axis=(0, 1)), counted


def _grid_correction(model: TransientModel, samples: list[SurrogateSample]) -> GridCorrection:
    """What the solver's grid misses. The surrogate's misses stride^p times as much."""
    found = [sample.pooled.correction()[sample.pooled.reported[time]] for time, sample in enumerate(samples)]
    factor, error, proven = np.transpose([(each.factor, each.error, each.proven_error) for each in found])
    finer = model.runs.stride ** (model.grid.order or 2)
    return GridCorrection(factor ** (1 / finer), error / finer, proven / finer)


def _curve(samples: list[SurrogateSample], pf: Array, lower: Array, upper: Array) -> Curve:
    """Between two reported times, pf grows as the share of failed paths does."""
    times, values = [], []
    for time, sample in enumerate(samples):
        first, last = sample.pooled.reported[time - 1] if time else 0, sample.pooled.reported[time]
        failed = sample.surely_failed[first : last + 1] - (sample.surely_failed[first] if time else 0)
        grown = failed / failed[-1] if failed[-1] > 0 else np.linspace(0, 1, len(failed) + 1)[1:]
        before, after = (np.array([each[at] for each in (pf, lower, upper)])[:, None] for at in (time - 1, time))
        values.append((before * bool(time) * (1 - grown) + after * grown)[:, bool(time) :])
        times.append(sample.grid.times[sample.pooled.nodes[first + bool(time) : last + 1]])
    return pf_curve(np.concatenate(times), *np.hstack(values))


def _doubts(model: TransientModel, generation: Generation, upper: float) -> Iterator[str]:
    """Why the result is not converged, whatever its interval."""
    if upper < 10 * NEGLIGIBLE:
        yield f"The surrogate finds no failure down to a probability of {upper:.1g}. Check the failure modes."
    elif not np.nanmin(generation.system_margin(generation.true, model.last)[model.nearby]) < _NEAR_FAILURE:
        yield "No run has come near failure, so pf rests on extrapolation. Check the failure modes."


def _unknown_paths(model: TransientModel, sample: SurrogateSample, pf: float) -> Iterator[str]:
    if (lost := _lost_runs(model)[0]).any():
        yield f"The solver gave no answer on {lost.sum()} path(s). The interval allows for paths like them."
    if (weight := sample.weights[sample.diverged(-1)].sum()) > 0.01 * pf:
        yield (
            f"The surrogate is unstable on paths with a probability of {weight:.2g}. They count as failed in the "
            "share that the solver's runs on such paths show, and the interval allows for the rest."
        )


def _from_plain_paths(model: TransientModel, generation: Generation | None) -> Estimate:
    """Clopper and Pearson's interval, which is 0 to 1 without such paths. pf is unknown until one has failed."""
    plain = _lost_runs(model)[1] & np.array([each.purpose == "plain" for each in model.runs.paths], dtype=bool)
    plain &= ~model.offsets.any(axis=1)
    margins, count = model.problem.system.combine(model.true[..., plain]), int(plain.sum())
    sure, unsafe = (margins < 0).sum(axis=1), (~(margins >= 0)).sum(axis=1)
    status: Status = "not_converged" if generation or model.runs.surrogate.runs_left else "budget_exhausted"
    if generation:
        warning = (
            f"No model fits the solver: near failure the best one errs by {generation.misfit:.2g} times the scatter "
            "of the peaks. The response may be chaotic, or depend on something that the inputs do not show, or be "
            f"a maximum or norm of several responses. The interval is that of {count} plain samples. Give signed "
            "outputs and combine them in [failure], or use subset."
        )
    elif model.runs.surrogate.runs_left:
        warning = "No model fits the solver: its runs fail, or the surrogate is unstable on them. Use subset."
    else:
        warning = (
            f"Too few runs have checked the surrogate, so pf is unknown. It takes "
            f"{model.runs.first_runs + FEWEST_CHECKS} or more that work. Raise the budget and run again."
        )
    estimate = Estimate(
        pf=np.where(unsafe > 0, unsafe / max(count, 1), np.nan),
        lower=binomial_interval(sure, count)[0],
        upper=binomial_interval(unsafe, count)[1],
        status=status,
        tolerance=model.tolerance,
        warnings=[warning],
    )
    return replace(estimate, details=check_details(model, generation)) if generation else estimate
