"""Drawing lives, plainly or by importance, and which studies need them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import BudgetExhausted, StudyError
from tdrcouple.method import Estimate, Task, features_of
from tdrcouple.sampling.convergence import too_few_failures
from tdrcouple.sampling.grid import calls_per_path
from tdrcouple.sampling.lives.cross_entropy import CrossEntropy
from tdrcouple.sampling.lives.density import LifeDensity
from tdrcouple.sampling.lives.estimator import LifeEstimator
from tdrcouple.sampling.lives.instants import LifePaths, fast_process, gathered, life_grid
from tdrcouple.sampling.lives.model import LifeModel
from tdrcouple.sampling.normals import standard_normals
from tdrcouple.sampling.richardson import grid_tolerance
from tdrcouple.sampling.simulation import FIRST_REVIEW, MOST_PATHS, chunks, sampling_loop

_TOO_FAST_FOR_PATHS, _TOO_MANY_NODES = 1500, 10_000  # memories in a life, and the nodes that they take at least
_MOST_WEIGHTED_LIVES = 1_500_000  # a density that needs more has missed the failures
_MOST_VALUES = 1e9  # lives times instants: about a minute with a formula
# Factors on the sampling error aimed for: a smaller one is worth a second or two, and a larger one saves a minute.
_SAMPLING_BY_VALUES = [1e7, 2e7, 5e7, 1.5e8], [0.6, 1.0, 1.0, 1.5]
_FIRST_WEIGHTED_REVIEW = 12_000  # fewer say little of the weights' tail
_CALLS_PER_STEP = 3  # two stages, and room for shorter steps
_SAMPLING_SHARE = 0.75  # of the tolerance: several figures are reported, and all should lie within it
_LEVELS_BETWEEN_EXTREMES, _PROBED_LIVES = 17, 40  # 680 evaluations, which show a dip an eighth of the range wide


def needs_lives(task: Task) -> bool:
    """Whether the study has more than Gaussian paths on a grid can show, or a load too fast for any grid."""
    problem, evaluator = task.problem, task.evaluator
    if features_of(problem) or problem.time.period:
        return True
    if evaluator.history:
        return False
    coreless = any("Gaussian core" not in each.offers for each in problem.processes.values())
    if coreless or not (fast := fast_process(problem, evaluator, _TOO_FAST_FOR_PATHS)):
        return coreless
    step = problem.processes[fast].step  # a time series takes only one node a sample
    return not step or problem.time.horizon - problem.time.start > _TOO_MANY_NODES * step


def no_lives(task: Task) -> str | None:
    """The objection of every method that samples lives on the evaluator. It runs no solver."""
    problem, evaluator = task.problem, task.evaluator
    try:
        LifePaths(problem, evaluator, life_grid(problem, evaluator))
    except StudyError as refusal:
        return str(refusal)
    return None


def no_lives_on_predictions(task: Task) -> str | None:
    """The same, for a method that leaves any surrogate to `method.surrogate`, which watches only the margins."""
    if task.evaluator.predicts and (task.problem.damages or task.problem.observations):
        return "method.surrogate cannot judge its errors in damage or observations. Remove it, or use active-learning."
    return no_lives(task)


def plain_lives(task: Task, tolerance: float, samples: int | None = None) -> Estimate:
    """Monte Carlo simulation: so many lives, or as many as the tolerance needs."""
    problem, evaluator = task.problem, task.evaluator

    def batches(halvings: int) -> Iterator[LifeEstimator]:
        model = LifeModel(problem, evaluator, halvings=halvings)
        counted, instants = LifeEstimator(model), model.paths.most_instants
        cost = calls_per_path(problem, evaluator, instants * (_CALLS_PER_STEP if model.feeds_back else 1))
        most = samples or np.clip(_MOST_VALUES / instants, FIRST_REVIEW, MOST_PATHS)
        for used, drawn in chunks(evaluator, model.chunk, cost, most):
            counted.add(model.lives(standard_normals(task.rng, drawn, model.paths.dimension)[:used]), np.ones(used))
            yield counted

    counted = sampling_loop(evaluator, batches, lambda so_far: not samples and so_far.meets(tolerance, tolerance))
    mend = too_few_failures(counted.paths) if counted.widths(whole=False).max() > tolerance else ""
    return with_extremes_checked(counted.estimate(tolerance, mend), task, counted.model)


def weighted_lives(
    task: Task,
    fitted: CrossEntropy,
    tolerance: float,
    sampling: float,
    rng: np.random.Generator,
    most_values: float = _MOST_VALUES,
    response_error: Array | float = 0.0,
    refine: bool = False,
) -> LifeEstimator:
    """Importance sampling, until its own half-widths are `sampling` and the whole ones `tolerance`.

    On the way, lives go to the events that are known least well. If the grid proves too coarse it ends early; or, to
    `refine` it, fits the density again on a finer one.
    """
    coarsest, needs, density = fitted.model, np.empty(0), LifeDensity(fitted.model.paths)

    def batches(halvings: int) -> Iterator[LifeEstimator]:
        nonlocal fitted, needs, density
        if halvings:
            fitted = CrossEntropy(coarsest.refined(halvings), rng)
            fitted.adapt()
        model, needs, density = fitted.model, np.ones(len(fitted.events)), fitted.density()
        counted = LifeEstimator(model, fitted.is_common)
        counted.negligible_until, counted.grid_tolerance = fitted.negligible_until, grid_tolerance(tolerance)
        errors = np.broadcast_to(response_error, (2, coarsest.never))
        counted.response_error += [np.interp(model.grid.times, coarsest.grid.times, each) for each in errors]
        most = np.clip(most_values / model.paths.most_instants, _FIRST_WEIGHTED_REVIEW, _MOST_WEIGHTED_LIVES)
        while counted.paths < (most if fitted.pf else _FIRST_WEIGHTED_REVIEW):
            normals, instants, weights = density.draw(model.chunk, rng)
            counted.add(model.lives(normals, instants), weights)
            yield counted

    def enough(counted: LifeEstimator) -> bool:
        nonlocal needs, density
        factor = np.interp(counted.paths * counted.model.paths.most_instants, *_SAMPLING_BY_VALUES)
        density = fitted.density(needs := (needs * _needs(fitted, counted)).clip(0.2, 5))
        return counted.too_coarse() or counted.meets(tolerance, min(factor * sampling, max(sampling, tolerance)))

    return sampling_loop(task.evaluator, batches, enough, _FIRST_WEIGHTED_REVIEW, refine)


def importance_sampled_lives(task: Task, tolerance: float) -> Estimate:
    """The whole method on the evaluator: fit the density, and sample."""
    task.evaluator.progress("finding the failure regions")
    fitted = CrossEntropy(LifeModel(task.problem, task.evaluator), task.rng)
    fitted.adapt()
    counted = weighted_lives(task, fitted, tolerance, _SAMPLING_SHARE * tolerance, task.rng, refine=True)
    mend = "" if fitted.pf else "No region of failure was found. Check the failure modes."
    estimate = replace(counted.estimate(tolerance, mend), importance=fitted.importance())
    return with_extremes_checked(estimate, task, counted.model)


def with_extremes_checked(estimate: Estimate, task: Task, model: LifeModel) -> Estimate:
    """Not converged, if a mode is worst between a fast load's extremes, as at a resonance."""
    problem, paths = task.problem, model.paths
    if not paths.fast:
        return estimate
    normals = task.rng.standard_normal((_PROBED_LIVES, paths.dimension))
    inputs = paths.inputs(normals, paths.instants(normals))
    cell = 1 + 3 * task.rng.integers(model.never - 1, size=(_PROBED_LIVES, 1))
    load = inputs[paths.fast]
    probed = {name: gathered(np.broadcast_to(values, load.shape), cell) for name, values in inputs.items()}
    probed[paths.fast] = np.linspace(load.min(), load.max(), _LEVELS_BETWEEN_EXTREMES)[None]
    try:
        margins = problem.margins({**probed, **model.respond(probed)})
    except BudgetExhausted:
        return estimate
    with np.errstate(invalid="ignore"):
        before, after = np.maximum.accumulate(margins, 2), np.maximum.accumulate(margins[..., ::-1], 2)[..., ::-1]
        dips = np.minimum(before, after) - margins > 0.25 * np.abs(np.minimum(before, after))
    if not dips.any():
        return estimate
    warning = (
        f"'{paths.fast}' is too fast for a time grid, so only its largest and least values were tried. But a failure "
        "mode comes nearer to failing between them, so pf may be far too low. Shorten the time."
    )
    return replace(
        estimate,
        status="not_converged",
        upper=np.ones(len(model.grid.reported)),
        warnings=[warning, *estimate.warnings],
    )


def _needs(fitted: CrossEntropy, counted: LifeEstimator) -> Array:
    """For each event, its half-width over the mean one: mildly, since the widths are themselves uncertain."""
    widths = counted.widths(whole=False).clip(max=1)
    needs = np.ones(len(fitted.events))
    for index, event in enumerate(fitted.events):
        if event.by is not None and event.observed and event.mode is None:
            own = widths[0 if event.stretch else -1, np.searchsorted(counted.grid.reported, event.by)]
            needs[index] = max(own / max(np.sqrt((widths**2).sum() / max(np.count_nonzero(widths), 1)), 1e-9), 0.5)
    return needs
