"""Lines of C, and the values that they compute."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from jax.dtypes import float0

Index = Sequence[str]  # a C expression for each axis

_TYPES = {
    # The derivative of an integer has no value. JAX 0.10 passes some to loops, which never read them.
    str(float0): "bool",
    "bool": "bool",
    "float32": "float",
    "float64": "double",
    **{f"int{bits}": f"signed {c}" for bits, c in {8: "char", 16: "short", 32: "int", 64: "long long"}.items()},
    **{f"uint{bits}": f"unsigned {c}" for bits, c in {8: "char", 16: "short", 32: "int", 64: "long long"}.items()},
}
# Small arrays end up in registers. Larger ones go to a thread's stack while that is small, and then to scratch.
_REGISTERS, _STACK_ARRAY, _STACK = 16, 128, 2048


class Unprintable(Exception):
    """The run cannot be a kernel. The message says why."""


@dataclasses.dataclass(frozen=True)
class Value:
    """An array, as the expression for any of its elements."""

    shape: tuple[int, ...]
    dtype: np.dtype
    at: Callable[[Index], str]
    reads: frozenset[str] = frozenset()  # the variables that the expression depends on
    variable: str | None = None  # if it is the whole of one, and so can be assigned to

    def __str__(self) -> str:
        return self.at(())


def c_type(dtype: Any) -> str:
    if str(dtype) not in _TYPES:
        raise Unprintable(f"the model computes with {dtype} values")
    return _TYPES[str(dtype)]


def literal(number: Any, dtype: Any) -> str:
    if np.dtype(dtype).kind != "f":
        return f"(({c_type(dtype)}){int(number) % 2**64}ULL)"
    text = repr(float(number))
    text = {"inf": "(1.0 / 0.0)", "-inf": "(-1.0 / 0.0)", "nan": "(0.0 / 0.0)"}.get(text, text)
    return f"(({c_type(dtype)}){text})"


def flat(index: Index, shape: Sequence[int]) -> str:
    """The place of an element in C order."""
    terms = [f"({i}) * {math.prod(shape[n + 1 :])}" for n, i in enumerate(index) if shape[n] > 1]
    return f"({' + '.join(terms) or 0})"


def view(aval: Any, at: Callable[[Index], str], *sources: Value) -> Value:
    """An array of the shape and type of `aval` that is computed from `sources` wherever it is read."""
    return Value(tuple(aval.shape), aval.dtype, at, frozenset().union(*(x.reads for x in sources)))


class Code:
    """The body of a thread. It reads `fixed`, which all threads share, and has its own column of `scratch`."""

    def __init__(self, shared: int) -> None:
        self.lines: list[str] = []
        self.constants: list[np.ndarray] = []  # they follow the `shared` numbers in `fixed`
        self.fixed, self.stack, self.scratch = shared, 0, 0
        self._names = (f"v{number}" for number in itertools.count())

    def say(self, line: str) -> None:
        self.lines.append(line)

    def given(self, aval: Any, array: str, offset: int, column: bool = False) -> Value:
        """Numbers that lie in one of the kernel's arrays, or in this run's `column` of it."""
        rest = " * runs + run" * column

        def at(index: Index) -> str:
            return f"(({c_type(aval.dtype)}){array}.data[({offset}LL + {flat(index, aval.shape)}){rest}])"

        return view(aval, at)

    def constant(self, value: Any, aval: Any) -> Value:
        c_type(aval.dtype)
        if aval.dtype == float0:
            return view(aval, lambda _: "false")
        numbers = np.asarray(value, aval.dtype)
        if numbers.size == 1:
            return view(aval, lambda _: literal(numbers.item(), aval.dtype))
        if numbers.dtype.kind != "f" and (np.abs(numbers.astype(float)) > 2**53).any():
            raise Unprintable("the model has a table of integers above 2^53")
        self.constants.append(numbers.astype(float).ravel())
        self.fixed += numbers.size
        return self.given(aval, "fixed", self.fixed - numbers.size)

    def variable(self, aval: Any) -> Value:
        name, kind, shape = next(self._names), c_type(aval.dtype), tuple(aval.shape)
        size, stride = math.prod(shape), ""
        if not shape:
            self.say(f"{kind} {name};")
        elif size <= _REGISTERS or (size <= _STACK_ARRAY and self.stack + size <= _STACK):
            self.say(f"{kind} {name}[{max(size, 1)}];")
            self.stack += size
        else:  # neighbouring threads have neighbouring slots, so that a card reads them together
            self.say(f"{kind}* {name} = ({kind}*)(scratch.data + {self.scratch}LL * threads + thread);")
            self.scratch, stride = self.scratch + size, f" * {8 // (aval.dtype.itemsize or 1)}LL * threads"

        def at(index: Index) -> str:
            return f"{name}[{flat(index, shape)}{stride}]" if shape else name

        return Value(shape, aval.dtype, at, frozenset([name]), name)

    def stored(self, value: Value) -> Value:
        """A copy of `value` in a variable of its own."""
        copy = self.variable(value)
        self.assign(copy, value)
        return copy

    def integer(self, expression: str) -> str:
        self.say(f"const int {(name := next(self._names))} = {expression};")
        return name

    def assign(self, target: Value, value: Value) -> None:
        with self.each(target.shape) as index:
            self.say(f"{target.at(index)} = {value.at(index)};")

    @contextmanager
    def block(self, opening: str) -> Iterator[None]:
        self.say(f"{opening} {{")
        yield
        self.say("}")

    @contextmanager
    def each(self, shape: Sequence[int]) -> Iterator[list[str]]:
        """Loops over every index of `shape`. The text does not grow with its sizes."""
        index = ["0" if size == 1 else next(self._names) for size in shape]
        with ExitStack() as loops:
            for i, size in zip(index, shape, strict=True):
                if size != 1:
                    loops.enter_context(self.block(f"for (int {i} = 0; {i} < {size}; {i}++)"))
            yield index
