"""A lowered kernel, and the passes over it that every emitter needs: dead code, and the layout of scratch memory."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping

from dengue_jax.kernel.ir import Block, Declare, For, If, Instruction, Load, Memory, Operand, Statement, Store, While


@dataclasses.dataclass(frozen=True)
class Program:
    """`body` solves one run, or one tile of runs in lockstep. The emitter supplies the loop around it.

    Attributes:
        setup: declares the memory that one tile hands to the next, and runs once.
        memories: all that is not local: the arguments, constants and results, each space in order.
        results: the shape and dtype of each result of one run, in the order of their memories.
    """

    setup: Block
    body: Block
    memories: list[Memory]
    results: Mapping[str, tuple[tuple[int, ...], str]]

    def in_space(self, space: str) -> list[Memory]:
        return [memory for memory in self.memories if memory.space == space]


def blocks_of(statement: Statement) -> tuple[Block, ...]:
    match statement:
        case For():
            return (statement.body,)
        case While():
            return statement.head, statement.body
        case If():
            return statement.body, statement.otherwise
    return ()


def walk(block: Block) -> Iterator[Statement]:
    """Yield every statement of `block` and of the blocks inside it, in order."""
    for statement in block:
        yield statement
        if isinstance(statement, For | While | If):
            for inner in blocks_of(statement):
                yield from walk(inner)


def inputs_of(statement: Statement) -> tuple[Operand | Memory, ...]:
    """Return what `statement` itself reads."""
    match statement:
        case Instruction():
            return statement.operands
        case Load():
            return statement.memory, statement.index
        case Store():
            return statement.index, statement.value
        case While() | If():
            return (statement.condition,)
    return ()


def output_of(statement: Statement) -> Operand | Memory | None:
    """Return the operand that `statement` defines, or the memory that it declares or writes."""
    if isinstance(statement, Instruction | Load):
        return statement.result
    return statement.memory if isinstance(statement, Store | Declare) else None


def remove_dead_code(*blocks: Block) -> None:
    """Remove, in place, every statement that no result depends on."""
    needs: dict[object, list[object]] = defaultdict(list)
    for block in blocks:
        _record_needs(block, None, needs)
    waiting: list[object] = [output for output in needs if isinstance(output, Memory) and output.space == "result"]
    live = set()
    while waiting:
        output = waiting.pop()
        if output not in live:
            live.add(output)
            waiting += needs.get(output, ())
    for block in blocks:
        _keep_only(live, block)


def _record_needs(block: Block, enclosing: Statement | None, needs: dict[object, list[object]]) -> None:
    """Add to `needs` what each output in `block` reads, and the loop or branch that decides whether it is written."""
    for statement in block:
        output = output_of(statement) or statement
        needs[output] += inputs_of(statement)
        if not isinstance(statement, Instruction | Load | Declare):
            needs[output].append(enclosing)
        for inner in blocks_of(statement):
            _record_needs(inner, statement, needs)


def _keep_only(live: set[object], block: Block) -> None:
    block[:] = [statement for statement in block if (output_of(statement) or statement) in live]
    for statement in block:
        for inner in blocks_of(statement):
            _keep_only(live, inner)


def allocate(program: Program, sizes: Mapping[Memory, int]) -> tuple[dict[Memory, int], int]:
    """Lay out local memories of the given `sizes` in one buffer, and return their offsets and its size.

    Memory is reused after the last statement of its own block that touches it, which keeps the buffer in the cache.
    """
    offsets: dict[Memory, int] = {}
    occupied: dict[Memory, range] = {}

    def place(memory: Memory) -> None:
        offset = 0
        for span in sorted(occupied.values(), key=lambda span: span.start):
            if span.start - offset >= sizes[memory]:
                break
            offset = span.stop
        offsets[memory] = offset
        occupied[memory] = range(offset, offset + sizes[memory])

    def lay_out(block: Block, release: bool = True) -> None:
        last_use = {}
        for statement in block:
            touched = (inner.memory for inner in walk([statement]) if isinstance(inner, Load | Store | Declare))
            last_use.update(dict.fromkeys(touched, statement))
        declared: list[Memory] = []
        for statement in block:
            if isinstance(statement, Declare) and statement.memory in sizes:
                place(statement.memory)
                declared.append(statement.memory)
            for inner in blocks_of(statement):
                lay_out(inner)
            for memory in [memory for memory in declared if release and last_use[memory] is statement]:
                declared.remove(memory)
                del occupied[memory]

    lay_out(program.setup, release=False)
    lay_out(program.body)
    return offsets, max((offsets[memory] + sizes[memory] for memory in offsets), default=0)
