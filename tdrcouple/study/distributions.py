"""From a distribution's name and parameters to a marginal."""

from typing import Any

import numpy as np

from tdrcouple.basics.errors import StudyError, suggest
from tdrcouple.basics.options import Options
from tdrcouple.problem import marginals
from tdrcouple.problem.marginals import FAMILIES, POSITIVE_FAMILIES, Marginal
from tdrcouple.problem.time_function import TimeFunction
from tdrcouple.study.parameters import OfTime, Scope
from tdrcouple.study.scipy_families import SCIPY_NAMES, scipy_distributions, scipy_frozen, shape_names, usage

_OTHER_SPELLINGS = {
    **{scipy_name: name for name, scipy_name in SCIPY_NAMES.items()},
    "gaussian": "normal",
    "log-normal": "lognormal",
    "exponential": "expon",
    "triangular": "triang",
}


class DistributionTable(Options):
    """The parameters of a distribution. A scipy.stats one also takes its shape parameters by name."""

    mean: OfTime | None = None
    """Of the variable itself, never of its logarithm."""
    std: OfTime | None = None
    cov: OfTime | None = None
    """The coefficient of variation, std / |mean|."""
    lower: float | None = None
    upper: float | None = None
    """With `lower`, the ends of a bounded distribution."""
    shape: float | None = None
    """The parameter of a distribution that has one shape parameter, such as Weibull's or gamma's."""
    loc: float | None = None
    scale: float | None = None


def canonical_name(name: Any, key: str, others: tuple[str, ...] = ()) -> str:
    """The distribution's name in our spelling, or scipy's. `others` are further names that fit here."""
    spelt = str(name).strip().lower()
    spelt = _OTHER_SPELLINGS.get(spelt, spelt)
    if spelt in FAMILIES or spelt in others or spelt in scipy_distributions():
        return spelt
    known = [*FAMILIES, *others]
    hint = suggest(spelt, known)
    if "Did you mean" not in hint and "Did you mean" in (further := suggest(spelt, scipy_distributions())):
        hint = further
    raise StudyError(f"{key}: unknown distribution '{name}'. {hint} Any continuous scipy.stats name also works.")


def read_marginal(name: str, table: dict[str, Any], key: str, scope: Scope, model: type[DistributionTable]) -> Marginal:
    """`table` holds the keys of `model`, and perhaps the shape parameters of a scipy distribution."""
    shapes = {}
    if name not in FAMILIES or not table.keys() <= model.model_fields.keys():
        shapes = {shape: table[shape] for shape in shape_names(name) if shape in table}
    given = model.parse({k: v for k, v in table.items() if k not in shapes}, key)
    if given.shape is not None:
        if len(shape_names(name)) != 1 or shapes:
            raise StudyError(f"{key}.shape: {name} does not take this key. {usage(name)}")
        shapes = {shape_names(name)[0]: given.shape}
    ways = [keys for keys in (("mean", "std", "cov"), ("lower", "upper"), ("loc", "scale")) if table.keys() & keys]
    if len(ways) > 1 or (not ways and name in FAMILIES):
        raise StudyError(f"{key}: describe the distribution in one way. {usage(name)}")
    if given.mean is None and table.keys() & {"std", "cov"}:
        raise StudyError(f"{key}.mean: this key is required; add it.")
    if given.mean is not None:
        return _from_moments(name, shapes, given, key, scope)
    if given.lower is not None or given.upper is not None:
        return _from_ends(name, shapes, given, key)
    if name in FAMILIES and given.scale is None:
        raise StudyError(f"{key}.scale: this key is required here. {usage(name)}")
    if given.scale is not None and given.scale <= 0:
        raise StudyError(f"{key}.scale: it must be above zero; found {given.scale:g}.")
    return Marginal.from_scipy(scipy_frozen(name, shapes, key, given.loc or 0.0, given.scale or 1.0))


def is_scipy(value: Any) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def from_frozen(frozen: Any, key: str) -> Marginal:
    """A scipy.stats distribution given in Python: a frozen one, a histogram, or one such as `stats.Normal`."""
    if isinstance(frozen, type) or any(frozen is each for each in scipy_distributions().values()):
        raise StudyError(f"{key}: the scipy distribution has no parameters. Give them, as in stats.norm(10, 2).")
    median = frozen.median()
    discrete = np.any(frozen.pmf(median) > 0) if hasattr(frozen, "pmf") else False
    if discrete or np.ndim(median) or not np.isfinite(median):
        raise StudyError(f"{key}: the scipy distribution must be continuous and single, with valid parameters.")
    return Marginal.from_scipy(frozen)


def _from_moments(name: str, shapes: dict[str, Any], given: DistributionTable, key: str, scope: Scope) -> Marginal:
    assert given.mean is not None
    mean = scope.of_time(given.mean, f"{key}.mean")
    if name in POSITIVE_FAMILIES and not shapes:
        mean.require(lambda v: v > 0, f"above zero for a {name} distribution", f"{key}.mean", scope.window)
    family = FAMILIES.get(name) if not shapes else None
    if family is None:
        unit = scipy_frozen(name, shapes, key)
        if not np.isfinite([unit.mean(), unit.std()]).all():
            raise StudyError(f"{key}: this {name} has no finite mean and std. Give 'loc' and 'scale' instead.")
        family = marginals.shifted_and_scaled(unit)
        if given.std is None and given.cov is None and unit.support()[0] == 0:
            mean.require(lambda v: v > 0, f"above zero for a {name} distribution", f"{key}.mean", scope.window)
            given = given.model_copy(update={"cov": float(unit.std() / unit.mean())})
    return Marginal.from_moments(family, mean, _read_std(given, mean, key, scope))


def _read_std(given: DistributionTable, mean: TimeFunction, key: str, scope: Scope) -> TimeFunction:
    if (given.std is None) == (given.cov is None):
        found = "neither" if given.std is None else "both"
        raise StudyError(f"{key}: give either 'std' or 'cov' with 'mean'; found {found}.")
    name = "std" if given.cov is None else "cov"
    spread = scope.of_time(getattr(given, name), f"{key}.{name}")
    if spread.varies:
        spread.require(lambda v: v >= 0, "zero or more", f"{key}.{name}", scope.window)
    else:
        spread.require(
            lambda v: v > 0, "above zero (write a constant as a plain number)", f"{key}.{name}", scope.window
        )
    if name == "std":
        return spread
    if not mean.varies and mean(0.0) == 0:
        raise StudyError(f"{key}.cov: it has no meaning with a mean of zero. Give 'std' instead.")
    return TimeFunction(lambda t: spread(t) * np.abs(mean(t)), spread.varies or mean.varies)


def _from_ends(name: str, shapes: dict[str, Any], given: DistributionTable, key: str) -> Marginal:
    if given.lower is None or given.upper is None or given.lower >= given.upper:
        raise StudyError(f"{key}: give both 'lower' and 'upper', with 'lower' the smaller.")
    width = given.upper - given.lower
    if name == "uniform":
        moments = map(TimeFunction.constant, (given.lower + width / 2, width / np.sqrt(12)))
        return Marginal.from_moments(marginals.uniform, *moments)
    low, high = (-np.inf, np.inf) if name in FAMILIES else scipy_frozen(name, shapes, key).support()
    if not np.isfinite(high - low):
        raise StudyError(f"{key}: {name} has no ends to set with 'lower' and 'upper'. {usage(name)}")
    scale = width / (high - low)
    return Marginal.from_scipy(scipy_frozen(name, shapes, key, given.lower - low * scale, scale))
