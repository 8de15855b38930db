"""A user's Python function as the solver."""

from tdrcouple.plugin import Adapter, hookimpl
from tdrcouple_adapters.python.adapter import Python


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Python]
