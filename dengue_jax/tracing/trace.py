"""A traced function as one flat list of operations. This is the only module that reads a jaxpr."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from dengue_jax.lazy import jax

if TYPE_CHECKING:
    from jax import Array
    from jax.core import ShapedArray
    from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

PyTree: TypeAlias = Any
"""Nested tuples, lists, dicts or registered classes, as `jax.tree` understands them."""

Slot: TypeAlias = int
"""The number of one value of a trace. Each slot is written once."""

STRUCTURAL = frozenset(
    {"broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "rev", "concatenate", "stack", "unstack", "split"}
    | {"tile", "pad", "gather", "dynamic_slice", "dynamic_update_slice", "scatter", "scatter-add", "copy"}
    | {"convert_element_type", "select_n", "reduce_sum", "cumsum", "stop_gradient"}
)
"""The operations that only move, pick or add up their operands."""


@dataclasses.dataclass(frozen=True, eq=False)
class Operation:
    """One primitive, applied to the slots `inputs`. A call that was not inlined is one operation too."""

    name: str
    equation: JaxprEqn
    inputs: tuple[Slot, ...]
    outputs: tuple[Slot, ...]
    caller: JaxprEqn  # the equation that the traced code itself made: this one, or the outermost call around it

    @property
    def params(self) -> Mapping[str, Any]:
        return self.equation.params

    @property
    def result_types(self) -> list[ShapedArray]:
        return [variable.aval for variable in self.equation.outvars]  # type: ignore[misc]

    def __call__(self, *operands: Array) -> list[Array]:
        """Apply the primitive to `operands`, and return a list of its results."""
        primitive = self.equation.primitive
        results = primitive.bind(*operands, **primitive.get_bind_params(self.equation.params))
        return list(results) if primitive.multiple_results else [results]

    @property
    def line(self) -> int:
        """The line of the user's own code that made this operation, or 0 if there is none."""
        libraries = str(Path(sys.modules["jax"].__file__ or "").parent), str(Path(__file__).parent.parent)
        frames = getattr(self.caller.source_info.traceback, "frames", ())
        return next((frame.line_num for frame in frames if not frame.file_name.startswith(libraries)), 0)

    def nested_names(self) -> Iterator[str]:
        """Yield the name of every primitive inside this operation's branches or loops."""
        waiting = [self.equation]
        while waiting:
            for parameter in waiting.pop().params.values():
                for jaxpr in parameter if isinstance(parameter, tuple) else (parameter,):
                    equations = getattr(jaxpr, "eqns", [])
                    waiting += equations
                    yield from (equation.primitive.name for equation in equations)


Inliner: TypeAlias = "Callable[[JaxprEqn], ClosedJaxpr | Jaxpr | None]"
"""Given an equation, returns the jaxpr that takes its place, or None to keep it as one operation."""


def inline_jit(equation: JaxprEqn) -> ClosedJaxpr | None:
    """Inline every `jit` but `searchsorted`, which is easier to reason about whole than as its loop."""
    if equation.primitive.name == "jit" and equation.params["name"] != "searchsorted":
        return equation.params["jaxpr"]
    return None


def inline_calls(equation: JaxprEqn) -> ClosedJaxpr | Jaxpr | None:
    """Inline every kind of call, which drops any rule of its own for derivatives."""
    params = equation.params
    if equation.primitive.name in ("jit", "closed_call", "remat2", "custom_jvp_call", "custom_vjp_call"):
        return params.get("jaxpr") or params["call_jaxpr"]
    if equation.primitive.name == "call_hi_primitive":  # one that JAX itself writes in terms of others
        primitive = params["_prim"]
        shapes = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]  # type: ignore[attr-defined]
        return jax.make_jaxpr(lambda *leaves: primitive.expand(*jax.tree.unflatten(primitive.in_tree, leaves)))(*shapes)
    return None


def inline_nothing(equation: JaxprEqn) -> None:
    return None


class Trace:
    """A function as a list of `operations` in the order of evaluation.

    Attributes:
        arguments, results: the function's own pytrees, with a slot at each leaf.
        constants: the value of each slot that depends on no argument and on no operation.
        types: the shape and dtype of each slot.
    """

    def __init__(self, jaxpr: ClosedJaxpr | Jaxpr, inline: Inliner = inline_jit) -> None:
        """Flatten `jaxpr`. Its `arguments` and `results` are flat lists; `Trace.of` gives them a structure."""
        self.operations: list[Operation] = []
        self.constants: dict[Slot, Any] = {}
        self.types: list[ShapedArray] = []
        self._inline = inline
        self.arguments: PyTree = [self._new_slot(variable.aval) for variable in _open(jaxpr).invars]
        self.results: PyTree = self._add(jaxpr, self.arguments, None)

    @classmethod
    def of(cls, function: Callable[..., PyTree], *examples: PyTree, inline: Inliner = inline_jit) -> Trace:
        """Trace `function(*examples)`. Only the shapes and dtypes of the examples count."""
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
        trace = cls(jaxpr, inline)
        trace.arguments = jax.tree.unflatten(jax.tree.structure(examples), trace.arguments)
        trace.results = jax.tree.unflatten(jax.tree.structure(shapes), trace.results)
        return trace

    def evaluate(self, *arguments: PyTree, apply: Callable[..., Sequence[Array]] = Operation.__call__) -> PyTree:
        """Run the trace on `arguments`, with `apply(operation, *operands)` giving the results of each operation."""
        values = self.constants | dict(zip(jax.tree.leaves(self.arguments), jax.tree.leaves(arguments), strict=True))
        for operation in self.operations:
            results = apply(operation, *(values[slot] for slot in operation.inputs))
            values.update(zip(operation.outputs, results, strict=True))
        return jax.tree.map(values.get, self.results)

    def drop_unused(self) -> None:
        """Remove the operations that no result depends on."""
        needed = set(jax.tree.leaves(self.results))
        kept = []
        for operation in reversed(self.operations):
            if not needed.isdisjoint(operation.outputs):
                needed.update(operation.inputs)
                kept.append(operation)
        self.operations = kept[::-1]

    def is_float(self, slot: Slot) -> bool:
        return jax.dtypes.issubdtype(self.types[slot].dtype, np.floating)

    def _new_slot(self, aval: Any) -> Slot:
        self.types.append(aval)
        return len(self.types) - 1

    def _new_constant(self, value: object, aval: Any) -> Slot:
        slot = self._new_slot(aval)
        self.constants[slot] = value
        return slot

    def _slot_of(self, slots: Mapping[object, Slot], atom: Any) -> Slot:
        if hasattr(atom, "val"):  # a literal
            return self._new_constant(np.asarray(atom.val, atom.aval.dtype), atom.aval)
        return slots[atom]

    def _add(self, closed: ClosedJaxpr | Jaxpr, inputs: Sequence[Slot], caller: JaxprEqn | None) -> list[Slot]:
        """Append the operations of a jaxpr that is applied to `inputs`, and return the slots of its results."""
        jaxpr = _open(closed)
        slots: dict[object, Slot] = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            slots[variable] = self._new_constant(value, variable.aval)
        slot_of = functools.partial(self._slot_of, slots)

        for equation in jaxpr.eqns:
            operands = tuple(map(slot_of, equation.invars))
            body = self._inline(equation)
            if body is not None:
                outputs = self._add(body, operands, caller or equation)
            else:
                outputs = [self._new_slot(variable.aval) for variable in equation.outvars]
                is_search = equation.primitive.name == "jit" and equation.params["name"] == "searchsorted"
                name = "searchsorted" if is_search else equation.primitive.name
                self.operations.append(Operation(name, equation, operands, tuple(outputs), caller or equation))
            slots.update(zip(equation.outvars, outputs, strict=True))
        return [slot_of(atom) for atom in jaxpr.outvars]


def _open(jaxpr: ClosedJaxpr | Jaxpr) -> Jaxpr:
    return getattr(jaxpr, "jaxpr", jaxpr)  # type: ignore[return-value]
