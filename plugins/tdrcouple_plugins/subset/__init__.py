"""Subset simulation of first passages."""

from tdrcouple.plugin import Method, hookimpl
from tdrcouple_plugins.subset.method import Subset


@hookimpl
def tdrcouple_methods() -> list[type[Method]]:
    return [Subset]
