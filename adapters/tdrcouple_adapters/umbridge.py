"""A model behind a UM-Bridge server as the solver."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, JsonValue, field_validator

from tdrcouple.plugin import (
    Adapter,
    Array,
    Options,
    RunFailed,
    SolverContext,
    SolverError,
    StudyError,
    fingerprint,
    hookimpl,
    suggest,
)
from tdrcouple_adapters.common.run_by_run import LibraryAdapter


class UmbridgeOptions(Options):
    url: str
    """The server's address, as in `http://127.0.0.1:4242`."""
    model: str = "forward"
    """The model's name on the server."""
    inputs: list[str] = Field(min_length=1)
    """The study's inputs, and `t`, in the order of the entries of the model's input vectors."""
    outputs: list[str] = Field(min_length=1)
    """A name for each entry of the model's output vectors, in order."""
    config: dict[str, JsonValue] = {}  # noqa: RUF012
    """The model's own settings, which are sent with each run."""
    version: str | int | None = None
    """Stands for the model's code, which cannot be seen from here: stored runs are reused until this changes."""
    timeout: float = Field(3600, gt=0)
    """The seconds after which a run without a reply has failed."""

    @field_validator("url")
    @classmethod
    def _address(cls, url: str) -> str:
        if not url.lower().startswith(("http://", "https://")):
            raise ValueError("it must begin with http:// or https://")
        return url.rstrip("/")


class Umbridge(LibraryAdapter):
    """A model on a UM-Bridge server."""

    name = "umbridge"
    options_type = UmbridgeOptions
    library = "umbridge"

    def __init__(self, options: UmbridgeOptions, context: SolverContext) -> None:
        """The server is not asked yet: only the workers may reach it, and stored runs are replayed without it."""
        super().__init__(options.timeout)
        for name in (each for each in options.inputs if each not in context.inputs):
            raise StudyError(f"solver.inputs: '{name}' is not an input. {suggest(name, context.inputs)}")
        if len(set(options.outputs)) < len(options.outputs):
            raise StudyError("solver.outputs: a name stands twice. Give each output its own.")
        self._options = options
        self.reads, self.outputs = frozenset(options.inputs), tuple(options.outputs)
        config = json.dumps(options.config, sort_keys=True)
        self.fingerprint = fingerprint(
            options.url, options.model, options.inputs, self.outputs, config, options.version
        )

    def _run(self, point: Mapping[str, Array]) -> dict[str, float]:
        url, entries = self._options.url, [point[name] for name in self._options.inputs]
        try:
            model, input_sizes, output_sizes = self._connection
            vectors = [each.tolist() for each in np.split(entries, np.cumsum(input_sizes)[:-1])]
            reply = model(vectors, self._options.config)
        except SolverError:
            raise
        except ValueError:  # the library's server writes NaN as `nan`, and an exception as plain text
            raise RunFailed(f"the reply of {url} is no JSON: the model may have raised an error or given NaN") from None
        except OSError as error:
            raise RunFailed(f"there is no reply from {url}. Is its server running?", log=str(error)) from None
        except Exception as error:  # the client raises plain exceptions
            raise RunFailed(f"{url} gave no result: {error}") from None
        sizes = [len(each) if isinstance(each, list) else None for each in reply] if isinstance(reply, list) else None
        if sizes != output_sizes or any(type(value) not in (int, float) for vector in reply for value in vector):
            raise RunFailed(f"{url} replied {str(reply)[:100]}, not vectors of numbers with the sizes {output_sizes}")
        return dict(zip(self.outputs, (float(value) for vector in reply for value in vector), strict=True))

    @cached_property
    def _connection(self) -> tuple[Any, list[int], list[int]]:
        import umbridge

        url, name, config = self._options.url, self._options.model, self._options.config
        if name not in (models := umbridge.supported_models(url)):
            raise SolverError(f"solver.model: {url} has no model '{name}'. {suggest(name, models)}")
        model = umbridge.HTTPModel(url, name)
        sizes = {"inputs": model.get_input_sizes(config), "outputs": model.get_output_sizes(config)}
        for key, vectors in sizes.items():
            if sum(vectors) != len(names := getattr(self._options, key)):
                raise SolverError(
                    f"solver.{key}: the model has {sum(vectors)}, in vectors of the sizes {vectors}, and the study "
                    f"names {len(names)}. Give a name for each entry."
                )
        return model, sizes["inputs"], sizes["outputs"]


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Umbridge]
