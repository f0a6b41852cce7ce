"""A traced function as one flat list of operations, each with the line of the model that wrote it."""

import dataclasses
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dengue_jax.lazy import jax

Slot = int
STRUCTURAL = {
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "rev", "concatenate", "stack", "unstack"),
    *("split", "tile", "pad", "gather", "dynamic_slice", "dynamic_update_slice", "scatter", "scatter-add", "copy"),
    *("convert_element_type", "select_n", "reduce_sum", "cumsum", "stop_gradient"),
}
"""Operations that only move, pick or add up their operands."""


@dataclasses.dataclass(frozen=True, eq=False)
class Operation:
    name: str
    equation: Any
    inputs: tuple[Slot, ...]
    outputs: tuple[Slot, ...]
    written: Any  # the equation that the model's own code made, which may be a call that holds this one

    def __call__(self, *operands: Any) -> list[Any]:
        primitive = self.equation.primitive
        results = primitive.bind(*operands, **primitive.get_bind_params(self.equation.params))
        return list(results) if primitive.multiple_results else [results]

    @property
    def line(self) -> int:
        libraries = str(Path(sys.modules["jax"].__file__ or "").parent), str(Path(__file__).parent.parent)
        frames = getattr(self.written.source_info.traceback, "frames", ())
        return next((frame.line_num for frame in frames if not frame.file_name.startswith(libraries)), 0)

    def within(self) -> Iterator[str]:
        """The names of the operations in its branches or loops."""
        waiting = [self.equation]
        while waiting:
            for option in waiting.pop().params.values():
                for inner in option if isinstance(option, tuple) else (option,):
                    waiting += (equations := getattr(inner, "eqns", []))
                    yield from (equation.primitive.name for equation in equations)


class Trace:
    """`arguments` and `results` are trees of slots, and `constants` has the value of each slot that is fixed."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
        self.operations: list[Operation] = []
        self.constants: dict[Slot, Any] = {}
        self._slots = itertools.count()
        given = [next(self._slots) for _ in closed.jaxpr.invars]
        self.arguments = jax.tree.unflatten(jax.tree.structure(examples), given)
        self.results = jax.tree.unflatten(jax.tree.structure(shapes), self._inline(closed, given, None))

    def _constant(self, value: Any) -> Slot:
        self.constants[slot := next(self._slots)] = value
        return slot

    def _inline(self, closed: Any, given: Sequence[Slot], written: Any) -> list[Slot]:
        jaxpr = closed.jaxpr
        slots = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(self._constant, closed.consts), *given], strict=True))

        def read(atom: Any) -> Slot:
            return self._constant(np.asarray(atom.val, atom.aval.dtype)) if hasattr(atom, "val") else slots[atom]

        for e in jaxpr.eqns:
            inputs, name = tuple(map(read, e.invars)), e.primitive.name
            if name == "jit" and e.params["name"] != "searchsorted":
                outputs = self._inline(e.params["jaxpr"], inputs, written or e)
            else:
                outputs = [next(self._slots) for _ in e.outvars]
                name = "searchsorted" if name == "jit" else name
                self.operations.append(Operation(name, e, inputs, tuple(outputs), written or e))
            slots |= zip(e.outvars, outputs, strict=True)
        return [read(atom) for atom in jaxpr.outvars]
