"""The `fea` adapter."""

from tdrcouple.plugin import Adapter, hookimpl
from tdrcouple_adapters.fea.adapter import Fea


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Fea]
