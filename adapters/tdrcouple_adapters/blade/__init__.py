"""The `blade` adapter."""

from tdrcouple.plugin import Adapter, hookimpl
from tdrcouple_adapters.blade.adapter import Blade


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Blade]
