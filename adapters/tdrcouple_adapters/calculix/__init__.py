"""The `calculix` adapter, and the running of ccx that other adapters share."""

from tdrcouple.plugin import Adapter, hookimpl
from tdrcouple_adapters.calculix.adapter import Calculix


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Calculix]
