"""A kernel's intermediate representation: scalar instructions in static single assignment, memory, and loops.

`Builder` folds constants, shares common subexpressions, and knows the range of every integer. It clamps any index that
it cannot prove to be in bounds, so no kernel reads or writes outside its memory, whatever its input.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

BOOL = np.dtype(bool)
INDEX = np.dtype("int64")
UNROLLED = 8
"""A loop over no more elements than this is written out."""

Space = Literal["local", "constant", "shared", "tile", "run", "result"]
"""Where memory is. The last four are the kernel's arguments: for all runs, for one tile, and of one run, in and out."""


class UnsupportedError(Exception):
    """The run cannot be made a kernel. The message says why."""


@dataclasses.dataclass(eq=False, slots=True)
class Operand:
    """One number: a `constant`, or else the result of one instruction. An integer lies from `low` to `high`."""

    builder: Builder
    dtype: np.dtype
    number: int
    constant: float | None = None
    low: int = 0
    high: int = 0

    def __add__(self, other: Number) -> Operand:
        return self.builder.apply("add", self, other)

    def __sub__(self, other: Number) -> Operand:
        return self.builder.apply("sub", self, other)

    def __rsub__(self, other: Number) -> Operand:
        return self.builder.apply("sub", other, self)

    def __mul__(self, other: Number) -> Operand:
        return self.builder.apply("mul", self, other)

    def __truediv__(self, other: Number) -> Operand:
        """As in C, the quotient of integers is rounded toward zero, and the divisor must not be zero."""
        return self.builder.apply("div", self, other)

    def __rtruediv__(self, other: Number) -> Operand:
        return self.builder.apply("div", other, self)

    def __mod__(self, other: Number) -> Operand:
        return self.builder.apply("rem", self, other)

    def __neg__(self) -> Operand:
        return self.builder.apply("neg", self) if self.dtype.kind == "f" else 0 - self

    def __and__(self, other: Number) -> Operand:
        return self.builder.apply("and", self, other)

    def __or__(self, other: Number) -> Operand:
        return self.builder.apply("or", self, other)

    def __invert__(self) -> Operand:
        return self.builder.apply("xor", self, -1)

    def __lt__(self, other: Number) -> Operand:
        return self.builder.apply("lt", self, other)

    def __le__(self, other: Number) -> Operand:
        return self.builder.apply("le", self, other)

    def __gt__(self, other: Number) -> Operand:
        return self.builder.apply("lt", other, self)

    def __ge__(self, other: Number) -> Operand:
        return self.builder.apply("le", other, self)

    def equals(self, other: Number) -> Operand:
        return self.builder.apply("eq", self, other)

    def differs(self, other: Number) -> Operand:
        """Unlike the other comparisons, this is true of NaN."""
        return self.builder.apply("ne", self, other)

    def astype(self, dtype: DTypeLike) -> Operand:
        """Convert as C does. A float must be within the range of an integer `dtype`."""
        return self.builder.convert(self, np.dtype(dtype))

    def bits_as(self, dtype: DTypeLike) -> Operand:
        return self.builder.emit("bitcast", np.dtype(dtype), (self,))


Number: TypeAlias = Operand | float
"""An operand, or a Python number that takes the type of the operand beside it."""


@dataclasses.dataclass(eq=False)
class Memory:
    """An array of `size` numbers. `number` tells local ones apart, and is the position of any other in its `space`."""

    space: Space
    number: int
    dtype: np.dtype
    size: int
    values: np.ndarray | None = None  # of a constant


@dataclasses.dataclass(eq=False, slots=True)
class Instruction:
    """`result = name(*operands)`. The names are:

    add sub mul div rem neg; lt le eq ne; and or xor shift_left shift_right; min max (of integers); select, convert,
    bitcast; a function of C's math library; and lane_max, lane_min and lane_sum, over the runs of a tile.
    """

    result: Operand
    name: str
    operands: tuple[Operand, ...]


@dataclasses.dataclass(eq=False, slots=True)
class Load:
    result: Operand
    memory: Memory
    index: Operand


@dataclasses.dataclass(eq=False, slots=True)
class Store:
    memory: Memory
    index: Operand
    value: Operand


@dataclasses.dataclass(eq=False, slots=True)
class Declare:
    """Local memory lives from here to the end of this block."""

    memory: Memory


@dataclasses.dataclass(eq=False, slots=True)
class For:
    index: Operand
    count: int
    body: Block


@dataclasses.dataclass(eq=False, slots=True)
class While:
    """Run `head`, which computes `condition`; if that holds, run `body` and start again."""

    head: Block
    condition: Operand
    body: Block


@dataclasses.dataclass(eq=False, slots=True)
class If:
    condition: Operand
    body: Block
    otherwise: Block


Statement: TypeAlias = Instruction | Load | Store | Declare | For | While | If
Block: TypeAlias = list[Statement]

_COMPARISONS = {"lt": operator.lt, "le": operator.le, "eq": operator.eq, "ne": operator.ne}
_INTEGER_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "min": min,
    "max": max,
}
_BITWISE = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}


def integer_limits(dtype: np.dtype) -> tuple[int, int]:
    if dtype.kind in "iu":
        bits = 8 * dtype.itemsize
        return (0, 2**bits - 1) if dtype.kind == "u" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
    return 0, 1


class Builder:
    """Appends statements to the current block. `expansions` give some instructions in terms of others."""

    def __init__(self, expansions: Mapping[str, Callable[..., Operand]]) -> None:
        self.expansions = expansions
        self.block: Block = []
        self.constant_tables: list[Memory] = []
        self._numbers = itertools.count()
        self._constants: dict[tuple[np.dtype, str], Operand] = {}
        self._known: list[dict[tuple[object, ...], Operand]] = [{}]  # what each open block has computed

    def constant(self, value: float, dtype: DTypeLike) -> Operand:
        """Return a constant. An integer wraps round into the range of `dtype`."""
        dtype = np.dtype(dtype)
        if dtype.kind == "f":
            value = float(np.asarray(value, dtype))
        else:
            low, high = integer_limits(dtype)
            value = (int(value) - low) % (high - low + 1) + low
        key = dtype, repr(value)  # which tells -0.0 from 0.0, and finds NaN again
        if key not in self._constants:
            bound = 0 if dtype.kind == "f" else int(value)
            self._constants[key] = Operand(self, dtype, next(self._numbers), value, bound, bound)
        return self._constants[key]

    def index(self, value: Operand | int) -> Operand:
        return value.astype(INDEX) if isinstance(value, Operand) else self.constant(value, INDEX)

    def apply(self, name: str, *numbers: Number) -> Operand:
        """Return the instruction `name` of `numbers`, which are all of one type."""
        dtype = next(number.dtype for number in numbers if isinstance(number, Operand))
        operands = tuple(number if isinstance(number, Operand) else self.constant(number, dtype) for number in numbers)
        if name in self.expansions:
            return self.expansions[name](*operands)
        if dtype.kind == "f" or len(operands) != 2:
            return self.emit(name, BOOL if name in _COMPARISONS else dtype, operands)
        if name in _COMPARISONS:
            return self._compare_integers(name, *operands)
        return self._simplified(name, *operands) or self.emit(name, dtype, operands, _range_of(name, *operands))

    def select(self, condition: Operand, if_true: Number, if_false: Number) -> Operand:
        dtype = if_true.dtype if isinstance(if_true, Operand) else if_false.dtype  # type: ignore[union-attr]
        first, second = (x if isinstance(x, Operand) else self.constant(x, dtype) for x in (if_true, if_false))
        if condition.constant is not None or first is second:
            return first if condition.constant else second
        span = min(first.low, second.low), max(first.high, second.high)
        return self.emit("select", dtype, (condition, first, second), span)

    def clamp(self, value: Operand, low: int, high: int) -> Operand:
        return self.apply("min", self.apply("max", value, low), high)

    def convert(self, value: Operand, dtype: np.dtype) -> Operand:
        if value.dtype == dtype:
            return value
        if dtype == BOOL:
            return value.differs(0)
        if value.constant is not None and (dtype.kind == "f" or math.isfinite(value.constant)):
            return self.constant(value.constant, dtype)
        return self.emit("convert", dtype, (value,), None if value.dtype.kind == "f" else (value.low, value.high))

    def emit(
        self, name: str, dtype: np.dtype, operands: tuple[Operand, ...], span: tuple[int, int] | None = None
    ) -> Operand:
        """Append an instruction, unless an open block has the same one. `span` is its range if it cannot overflow."""
        key = (name, dtype, *operands)
        result = self._look_up(key)
        if result is None:
            result = self._known[-1][key] = self._new_operand(dtype, span)
            self.block.append(Instruction(result, name, operands))
        return result

    def local(self, dtype: np.dtype, size: int) -> Memory:
        memory = Memory("local", next(self._numbers), dtype, size)
        self.block.append(Declare(memory))
        return memory

    def table(self, values: np.ndarray) -> Memory:
        """Return constant memory that holds `values`, flattened."""
        for memory in self.constant_tables:
            if memory.dtype == values.dtype and memory.values.tobytes() == values.tobytes():  # type: ignore[union-attr]
                return memory
        memory = Memory("constant", len(self.constant_tables), values.dtype, values.size, values.ravel())
        self.constant_tables.append(memory)
        return memory

    def load(self, memory: Memory, index: Operand) -> Operand:
        if not memory.size:
            return self.constant(0, memory.dtype)
        index = self.clamp(index, 0, memory.size - 1)
        values = memory.values
        if values is not None and index.constant is not None:
            return self.constant(values[int(index.constant)].item(), memory.dtype)
        result = self._look_up((memory, index))
        if result is None:
            is_known = values is not None and memory.dtype.kind != "f"
            span = (int(values.min()), int(values.max())) if is_known else None  # type: ignore[union-attr]
            result = self._new_operand(memory.dtype, span)
            self.block.append(Load(result, memory, index))
            if memory.space != "local":  # which alone can change
                self._known[-1][memory, index] = result
        return result

    def store(self, memory: Memory, index: Operand, value: Operand) -> None:
        assert value.dtype == memory.dtype
        if memory.size:
            self.block.append(Store(memory, self.clamp(index, 0, memory.size - 1), value))

    @contextmanager
    def inside(self, block: Block) -> Iterator[Block]:
        """Append to `block`, whose results are out of reach once it ends."""
        outer = self.block
        self.block = block
        self._known.append({})
        yield block
        self._known.pop()
        self.block = outer

    @contextmanager
    def loop(self, count: int) -> Iterator[Operand]:
        """Open a loop, and give its index."""
        statement = For(self._new_operand(INDEX, (0, max(count - 1, 0))), count, [])
        self.block.append(statement)
        with self.inside(statement.body):
            yield statement.index

    @contextmanager
    def only_if(self, condition: Operand) -> Iterator[None]:
        statement = If(condition, [], [])
        self.block.append(statement)
        with self.inside(statement.body):
            yield

    def each(self, shape: Sequence[int]) -> Iterator[list[Operand]]:
        """Yield every index of a small `shape`; or, for a larger one, a single index inside loops over it."""
        if math.prod(shape) <= UNROLLED:
            for index in np.ndindex(*shape):
                yield [self.index(position) for position in index]
            return
        with ExitStack() as loops:
            yield [self.index(0) if size == 1 else loops.enter_context(self.loop(size)) for size in shape]

    def _look_up(self, key: tuple[object, ...]) -> Operand | None:
        return next((known[key] for known in reversed(self._known) if key in known), None)

    def _new_operand(self, dtype: np.dtype, span: tuple[int, int] | None) -> Operand:
        low, high = integer_limits(dtype)
        if span is not None and low <= span[0] and span[1] <= high:
            low, high = span
        return Operand(self, dtype, next(self._numbers), None, low, high)

    def _compare_integers(self, name: str, a: Operand, b: Operand) -> Operand:
        if name in ("lt", "le"):
            outcomes = {_COMPARISONS[name](a.low, b.high), _COMPARISONS[name](a.high, b.low)}
        elif a.high < b.low or b.high < a.low or a.low == a.high == b.low == b.high:
            outcomes = {_COMPARISONS[name](a.low, b.low)}
        else:
            outcomes = {False, True}
        return self.constant(outcomes.pop(), BOOL) if len(outcomes) == 1 else self.emit(name, BOOL, (a, b))

    def _simplified(self, name: str, a: Operand, b: Operand) -> Operand | None:
        """Return the result of an integer or boolean instruction, if it is a constant or one of the operands."""
        if a.constant is not None and b.constant is not None and name in _BITWISE:
            return self.constant(_BITWISE[name](a.low, b.low), a.dtype)
        span = _range_of(name, a, b)
        if span is not None and span[0] == span[1]:
            return self.constant(span[0], a.dtype)
        if name in ("min", "max") and (a.high <= b.low or b.high <= a.low):
            return a if (a.high <= b.low) == (name == "min") else b
        if name == "rem" and a.low >= 0 and a.high < b.low:
            return a
        identity = {"add": 0, "sub": 0, "or": 0, "mul": 1, "div": 1, "and": 1 if a.dtype == BOOL else None}.get(name)
        if identity is not None and b.constant == identity:
            return a
        return b if identity is not None and a.constant == identity and name not in ("sub", "div") else None


def _range_of(name: str, a: Operand, b: Operand) -> tuple[int, int] | None:
    """Return the range of an integer instruction, ignoring overflow, or None if it is not known."""
    if name in _INTEGER_ARITHMETIC:
        corners = [_INTEGER_ARITHMETIC[name](x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
        return min(corners), max(corners)
    if name == "div" and a.low >= 0 and b.low > 0:
        return a.low // b.high, a.high // b.low
    if name == "rem" and a.low >= 0 and b.low > 0:
        return (a.low % b.low,) * 2 if a.low == a.high and b.low == b.high else (0, min(a.high, b.high - 1))
    if name == "and" and max(a.low, b.low) >= 0:
        return 0, min(operand.high for operand in (a, b) if operand.low >= 0)
    return None
