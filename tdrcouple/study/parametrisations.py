"""The ways to describe a named distribution: by its moments, by its ends, or by scipy's parameters.

Each way gives a function from the parameters' values to the distribution, and the parameters that it takes.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.problem.marginals import FAMILIES, POSITIVE_FAMILIES, Law, by_moments, tabulated
from tdrcouple.problem.parameter import CHECKED_TIMES, Parameter
from tdrcouple.problem.scope import Scope
from tdrcouple.study.scipy_families import is_bounded, is_discrete, scipy_family, scipy_law, shape_names, usage

Parameters = dict[str, Parameter]
Parametrisation = tuple[Callable[..., Law], Parameters]

_MOMENTS, _ENDS, _PLACE = {"mean", "std", "cov"}, {"lower", "upper"}, {"loc", "scale"}
_MOMENTS_MET = 0.005  # of the std, so that moments rounded to three digits pass
# Loads reach a cov of 1 or so. From here on a percentage, or a swapped mean and std, is likelier.
_DOUBTFUL_COV = 2.0


def parametrise(name: str, given: Parameters, scope: Scope) -> Parametrisation:
    """Tell the way from the keys that are given. Bounds that it does not take are left to truncate it."""
    key, given = scope.key, dict(given)
    if "shape" in given and len(shape_names(name)) == 1 and shape_names(name)[0] not in given:
        given[shape_names(name)[0]] = given.pop("shape")
    if name == "poisson" and "mean" in given and "mu" not in given:
        given["mu"] = given.pop("mean")
    keys = set(given)
    shapes = _among(given, keys - _MOMENTS - _ENDS - _PLACE - {"mode"})
    unfit = (_MOMENTS | {"scale"} if is_discrete(name) else set()) | (set() if name == "triang" else {"mode"})
    for each in sorted(keys & {"shape"} or keys & unfit):
        raise StudyError(f"{key}.{each}: {name} does not take this key. {usage(name)}")
    if (keys & _MOMENTS and keys & _PLACE) or ("mode" in keys and keys - _ENDS - {"mode"}):
        raise StudyError(f"{key}: describe the distribution in one way. {usage(name)}")
    if "mean" not in keys and keys & _MOMENTS:
        raise StudyError(f"{key}.mean: this key is required; add it.")
    if name in FAMILIES and "mean" in keys and not shapes:
        return _by_moments(name, given, shapes, scope)
    if name == "uniform" and not keys & _PLACE:
        return _uniform_between, _ends(given, scope)
    if name in ("loguniform", "reciprocal") and keys == _ENDS:
        ends = _ends(given, scope) | {"lower": given["lower"].restricted(lambda v: v > 0, "above zero")}
        return lambda lower, upper: scipy_law(name, a=lower, b=upper), ends
    if not shapes and shape_names(name) and is_bounded(name, {}) and keys & {"mean", "mode"}:
        return _by_ends_and_moments(name, given, scope)
    _require_shapes(name, shapes, scope)
    if "mean" in keys:
        return _by_moments(name, given, shapes, scope)
    if keys & _ENDS and not keys & _PLACE and is_bounded(name, _values(shapes, scope.window.start)):
        return partial(_between, name), shapes | _ends(given, scope)
    if "scale" not in keys and (name in FAMILIES or (keys and keys <= _ENDS)):
        raise StudyError(
            f"{key}{'.scale: this key is required here' if keys - _ENDS else ': it has no scale'}. {usage(name)}"
        )
    if "scale" in keys:
        given["scale"] = given["scale"].restricted(lambda v: v > 0, "above zero")
    return partial(scipy_law, name), shapes | _among(given, _PLACE)


def typically(function: Callable[..., Any], parameters: Parameters, scope: Scope) -> Array:
    """The function of the parameters' values throughout the window, with any parents at their medians."""
    with np.errstate(all="ignore"):
        return np.asarray(function(**_values(parameters, scope.window.spread(CHECKED_TIMES))))


def require_always(test: Callable[..., Any], parameters: Parameters, scope: Scope, otherwise: str) -> None:
    """Refuse parameters that fail the test at any time. Random ones are judged by their probabilities, later."""
    holds = typically(test, parameters, scope)
    if not (holds.all() or any(each.parents for each in parameters.values())):
        when = f"at t = {scope.window.spread(CHECKED_TIMES)[holds.argmin()]:g}, " if holds.ndim else ""
        raise StudyError(f"{scope.key}: {when}{otherwise}")


def require_order(given: Parameters, scope: Scope) -> None:
    if given.keys() >= _ENDS:
        advice = "give 'lower' and 'upper' with 'lower' the smaller."
        require_always(lambda lower, upper: lower < upper, _among(given, _ENDS), scope, advice)


def _among(given: Parameters, names: set[str]) -> Parameters:
    return {name: each for name, each in given.items() if name in names}


def _values(parameters: Parameters, t: Any) -> dict[str, Array]:
    return {name: each(t) for name, each in parameters.items()}


def _has_shapes(name: str, **shapes: Array) -> Array:
    """Whether the family has a member with these shape parameters."""
    return np.asarray(~np.isnan(scipy_family(name).support(**shapes)[0]))


def _require_shapes(name: str, shapes: Parameters, scope: Scope) -> None:
    for shape in shape_names(name):
        if shape not in shapes:
            raise StudyError(f"{scope.key}.{shape}: {name} needs a number here. {usage(name)}")
    found = ", ".join(f"{each} = {value(0.0):g}" for each, value in shapes.items() if value.fixed) or ", ".join(shapes)
    fault = f"the shape parameters ({found}) are not valid for {name}. See its page in scipy.stats for their ranges."
    require_always(partial(_has_shapes, name), shapes, scope, fault)
    if name == "truncnorm" and typically(lambda a, b: (a >= 0) | (b <= 0), shapes, scope).all():
        slip = "'a' and 'b' count standard deviations from the peak, so these keep one flank only."
        scope.warnings.append(f"{scope.key}: {slip} {usage(name)}")


def _by_moments(name: str, given: Parameters, shapes: Parameters, scope: Scope) -> Parametrisation:
    """By `mean`, with `std` or `cov`. With shape parameters, these shift and scale that shape."""
    mean, own = given["mean"], name in FAMILIES and not shapes
    from_zero = False  # then the mean alone sets the scale
    if not own:
        family, fault = scipy_family(name), f"this {name} has no finite mean and std. Give 'loc' and 'scale' instead."
        require_always(lambda **values: np.isfinite(family.std(**values)), shapes, scope, fault)
        from_zero = not given.keys() & {"std", "cov"} and not typically(family.support, shapes, scope)[0].any()
    if positive := from_zero or (own and name in POSITIVE_FAMILIES):
        holds = np.greater_equal if mean.parents else np.greater  # the sum of no loads is zero
        mean = mean.restricted(lambda values: holds(values, 0), f"above zero for a {name} distribution")
    spread = {} if from_zero else _spread(given, scope.key)
    _warn_of_slips(name, given, positive, scope)
    if own:
        return lambda mean, **s: by_moments(name, mean, _std(mean, **s)), {"mean": mean} | spread
    return _shifted_and_scaled(name, shapes), {"mean": mean} | spread | shapes


def _spread(given: Parameters, key: str) -> Parameters:
    if ("std" in given) == ("cov" in given):
        raise StudyError(
            f"{key}: give either 'std' or 'cov' with 'mean'; found {'both' if 'std' in given else 'neither'}."
        )
    name = "std" if "std" in given else "cov"
    spread = given[name].positive(" (write a constant as a plain number)")
    if name == "cov" and given["mean"].fixed and given["mean"](0.0) == 0:
        raise StudyError(f"{key}.cov: it has no meaning with a mean of zero. Give 'std' instead.")
    return {name: spread}


def _std(mean: Array, std: Any = None, cov: Any = None) -> Array:
    return np.asarray(cov * np.abs(mean) if std is None else std)


def _shifted_and_scaled(name: str, shapes: Parameters) -> Callable[..., Law]:
    def unit_of(values: Mapping[str, Array]) -> tuple[Law, Array, Array]:
        return scipy_law(name, **values), scipy_family(name).mean(**values), scipy_family(name).std(**values)

    fixed = table = None
    if all(each.fixed for each in shapes.values()):
        fixed = unit_of(_values(shapes, 0.0))
        table = tabulated(fixed[0].from_normal)

    def law(mean: Array, std: Any = None, cov: Any = None, **values: Array) -> Law:
        unit, unit_mean, unit_std = fixed or unit_of(values)
        size = _std(mean, std, unit_std / unit_mean if std is None and cov is None else cov)
        return Law(
            lambda z: mean + size * ((table(z, 0.0) if table else unit.from_normal(z)) - unit_mean) / unit_std,
            lambda x: unit.to_normal(unit_mean + np.where(x == mean, 0, (x - mean) / size) * unit_std),
        )

    return law


def _warn_of_slips(name: str, given: Parameters, positive: bool, scope: Scope) -> None:
    key, times = scope.key, scope.window.spread(9)
    if "cov" in given:
        # A cov of 1 is an exponential load's, but would leave a normal variable with the wrong sign one time in six.
        if (cov := given["cov"](times).min()) >= (1 if name == "normal" else _DOUBTFUL_COV):
            scope.warnings.append(
                f"{key}.cov = {cov:g} means a std of {cov:.0%} of the mean. For {cov:g}%, write cov = {cov / 100:g}."
            )
    elif "std" in given and (positive or given["mean"].fixed):
        mean, std = given["mean"](times), given["std"](times)
        if np.all((mean > 0) & (std > _DOUBTFUL_COV * (1 if positive else 2) * mean)):
            scope.warnings.append(
                f"{key}: its std ({std.min():g}) is far above its mean ({mean.max():g}). Check that they are not "
                "swapped, and are in the same unit."
            )


def _ends(given: Parameters, scope: Scope) -> Parameters:
    if not given.keys() >= _ENDS:
        raise StudyError(f"{scope.key}: give both 'lower' and 'upper', with 'lower' the smaller.")
    require_order(given, scope)
    return _among(given, _ENDS)


def _uniform_between(lower: Array, upper: Array) -> Law:
    width = np.where(upper >= lower, upper - lower, np.nan)
    return by_moments("uniform", lower + width / 2, width / np.sqrt(12))


def _between(name: str, lower: Array, upper: Array, **shapes: Array) -> Law:
    low, high = scipy_family(name).support(**shapes)
    scale = (upper - lower) / (high - low)
    return scipy_law(name, lower - low * scale, scale, **shapes)


def _by_ends_and_moments(name: str, given: Parameters, scope: Scope) -> Parametrisation:
    """The ends, with the moments or a triangle's mode, fix the shape parameters."""
    if name == "beta":
        given = {"lower": scope.parameter(0.0, "lower"), "upper": scope.parameter(1.0, "upper")} | given
    parameters = _ends(given, scope) | _among(given, {"mean", "mode"})
    if len(shape_names(name)) > 1 or given.keys() & {"std", "cov"}:
        parameters |= _spread(given, scope.key)
    shapes: Callable[..., dict[str, Any]]
    if name == "beta":
        shapes, reach = _beta_shapes, "The mean must lie between them, and std² below (mean − lower) (upper − mean)."
    elif "mode" in given:
        shapes, reach = _triangle_shape, "The mode must lie between them."
    elif all(each.fixed for each in parameters.values()):
        fitted = _fitted_shapes(name, **_values(parameters, 0.0))
        shapes, reach = lambda **_: fitted, f"Use 'beta', which reaches any possible mean and std. Or: {usage(name)}"
    else:
        raise StudyError(f"{scope.key}: the moments and ends of {name} must be constants. Use 'beta', whose need not.")
    fault = f"no {name} distribution from 'lower' to 'upper' has these values. {reach}"
    require_always(lambda **values: _has_shapes(name, **shapes(**values)), parameters, scope, fault)
    return lambda **values: _between(name, values["lower"], values["upper"], **shapes(**values)), parameters


def _beta_shapes(lower: Array, upper: Array, mean: Array, **spread: Array) -> dict[str, Array]:
    """a + b = (mean − lower) (upper − mean) / std² − 1, shared as the mean divides the range."""
    total = (mean - lower) * (upper - mean) / _std(mean, **spread) ** 2 - 1
    return {"a": total * (mean - lower) / (upper - lower), "b": total * (upper - mean) / (upper - lower)}


def _triangle_shape(lower: Array, upper: Array, mode: Array) -> dict[str, Array]:
    return {"c": (mode - lower) / (upper - lower)}


def _fitted_shapes(name: str, lower: Array, upper: Array, mean: Array, **spread: Array) -> dict[str, Any]:
    """The shape parameters that give these moments; NaN if there are none."""
    from scipy.optimize import least_squares

    family, names = scipy_family(name), shape_names(name)
    scale = (upper - lower) / (family.b - family.a)
    wanted = np.array([mean, _std(mean, **spread)] if spread else [mean])

    def misses(shapes: Array) -> Array:
        found, variance = family.stats(*shapes, loc=lower - family.a * scale, scale=scale)
        moments = np.array([found, np.sqrt(variance)])
        return np.nan_to_num((moments[: len(wanted)] - wanted) / moments[1], nan=1e6)

    for start in product((0.3, 0.7, 2.0), repeat=len(names)) if len(names) <= 2 else ():
        with np.errstate(all="ignore"):
            fit = least_squares(misses, start, max_nfev=40)
        if np.abs(fit.fun).max() < (_MOMENTS_MET if len(wanted) > len(names) else 1e-6):
            return dict(zip(names, fit.x, strict=True))
    return dict.fromkeys(names, np.nan)
