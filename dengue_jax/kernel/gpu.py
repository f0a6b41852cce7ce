"""The GPU's kernel: a program emitted as C, one run to a thread, and compiled and launched by NVIDIA Warp.

Warp can run the same text on a CPU, which is how it is tested. Every argument is packed as float64, and neighbouring
runs lie side by side, so that a GPU reads them together.
"""

import dataclasses
import functools
import hashlib
import itertools
import math
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from dengue_jax.cache import cached
from dengue_jax.kernel import ir
from dengue_jax.kernel.program import Program, allocate, walk

if TYPE_CHECKING:
    from warp import Kernel

_MOST_STATEMENTS = 300_000  # beyond these, compiling is too slow
_MOST_SCRATCH = 2**19  # numbers for each thread, beyond which too few threads fit
_SCRATCH_BYTES = 1e9  # for all threads. JAX leaves a quarter of a GPU's memory free
_THREADS_PER_BLOCK = 128  # each may then have all 255 registers

# Small arrays end up in registers. Larger ones go to a thread's stack while that is small, and then to scratch.
_REGISTER_ARRAY = 16
_STACK_ARRAY = 128
_STACK = 2048

_INTEGER_TYPES = {1: "char", 2: "short", 4: "int", 8: "long long"}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
_OPERATORS |= {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "shift_left": "<<", "shift_right": ">>"}
_PREAMBLE = """auto bits_as = [](auto a, auto b) {
    union { decltype(a) given; decltype(b) read; } both = {a};
    return both.read;
};"""

_loading = threading.Lock()


@dataclasses.dataclass(frozen=True)
class GpuKernel:
    """The C text of a thread, and what a launch needs beside it."""

    text: str
    constants: np.ndarray  # these follow the shared arguments
    scratch: int  # the numbers that each thread needs
    results: Mapping[str, tuple[tuple[int, ...], str]]  # the shape and dtype of each, in the order of their rows

    @property
    def result_size(self) -> int:
        """The numbers in one run's results."""
        return sum(math.prod(shape) for shape, _ in self.results.values())


def emit(program: Program) -> GpuKernel:
    """Write `program`, which has no tiles, as C. Raises `UnsupportedError` if it is too large for a thread."""
    emitter = _Emitter(program)
    lines = list(emitter.block(program.body))
    if len(lines) > _MOST_STATEMENTS or emitter.scratch > _MOST_SCRATCH:
        raise ir.UnsupportedError(
            f"a run is too large for a thread: {len(lines):,} lines and {emitter.scratch:,} numbers"
        )
    tables = [memory.values for memory in program.in_space("constant") if memory.values is not None]
    if any(table.dtype.kind != "f" and (np.abs(table.astype(float)) > 2**53).any() for table in tables):
        raise ir.UnsupportedError("the model has a table of integers above 2^53")
    text = "\n".join([_PREAMBLE, "for (int run = thread; run < runs; run += threads) {", *lines, "}"])
    return GpuKernel(text, np.concatenate([np.empty(0), *tables], dtype=float), emitter.scratch, program.results)


def _c_type(dtype: np.dtype) -> str:
    if dtype.kind in "iu":
        return f"{'signed' if dtype.kind == 'i' else 'unsigned'} {_INTEGER_TYPES[dtype.itemsize]}"
    return {"bool": "bool", "float32": "float", "float64": "double"}[dtype.name]


def _c_operand(operand: ir.Operand) -> str:
    if operand.constant is None:
        return f"v{operand.number}"
    text = repr(operand.constant) if operand.dtype.kind == "f" else f"{operand.low % 2**64}ULL"
    text = {"inf": "(1.0 / 0.0)", "-inf": "(-1.0 / 0.0)", "nan": "(0.0 / 0.0)"}.get(text, text)
    return f"(({_c_type(operand.dtype)}){text})"


def _c_expression(instruction: ir.Instruction) -> str:
    name = instruction.name
    dtype = instruction.result.dtype
    operands = [*map(_c_operand, instruction.operands)]
    if name in ("add", "sub", "mul", "shift_left") and dtype.kind != "f":  # signed overflow is undefined in C
        operands = [f"(unsigned long long){operand}" for operand in operands]
    if name in _OPERATORS:
        return f" {_OPERATORS[name]} ".join(operands)
    forms = {
        "neg": "-{0}",
        "convert": "{0}",
        "select": "{0} ? {1} : {2}",
        "min": "{0} < {1} ? {0} : {1}",
        "max": "{0} < {1} ? {1} : {0}",
        "bitcast": f"bits_as({{0}}, ({_c_type(dtype)})0)",
    }
    if name in forms:
        return forms[name].format(*operands)
    return f"::{name}{'f' if dtype == np.float32 else ''}({', '.join(operands)})"


class _Emitter:
    """Lays out the memory of a program, and writes its statements."""

    def __init__(self, program: Program) -> None:
        self._offsets: dict[ir.Memory, int] = {}
        shared = program.in_space("shared") + program.in_space("constant")
        for memories in (shared, program.in_space("run"), program.in_space("result")):
            starts = itertools.accumulate((memory.size for memory in memories), initial=0)
            self._offsets.update(zip(memories, starts, strict=False))
        stack = 0
        in_scratch = {}
        for memory in (statement.memory for statement in walk(program.body) if isinstance(statement, ir.Declare)):
            if memory.size > _STACK_ARRAY or (memory.size > _REGISTER_ARRAY and stack + memory.size > _STACK):
                in_scratch[memory] = memory.size
            elif memory.size > _REGISTER_ARRAY:
                stack += memory.size
        scratch_offsets, self.scratch = allocate(program, in_scratch)
        self._offsets.update(scratch_offsets)

    def _element(self, memory: ir.Memory, index: ir.Operand) -> str:
        if memory not in self._offsets:
            return f"m{memory.number}[{_c_operand(index)}]"
        position = f"({self._offsets[memory]}LL + {_c_operand(index)})"
        if memory.space == "local":
            return f"scratch.data[{position} * threads + thread]"
        if memory.space in ("shared", "constant"):
            return f"fixed.data[{position}]"
        return f"{'swept' if memory.space == 'run' else 'results'}.data[{position} * runs + run]"

    def _holds_bits(self, memory: ir.Memory) -> bool:
        """Whether it keeps 64-bit integers in scratch, which a float64 could not hold by value."""
        in_scratch = memory.space == "local" and memory in self._offsets
        return in_scratch and memory.dtype.kind in "iu" and memory.dtype.itemsize == 8

    def block(self, block: ir.Block) -> Iterator[str]:
        for statement in block:
            yield from self._statement(statement)

    def _statement(self, statement: ir.Statement) -> Iterator[str]:
        match statement:
            case ir.Instruction(result):
                yield _definition(result, _c_expression(statement))
            case ir.Load(result, memory, index):
                element = self._element(memory, index)
                yield _definition(result, f"bits_as({element}, 0LL)" if self._holds_bits(memory) else element)
            case ir.Store(memory, index, value):
                text = f"bits_as({_c_operand(value)}, 0.0)" if self._holds_bits(memory) else _c_operand(value)
                yield f"{self._element(memory, index)} = {text};"
            case ir.Declare(memory) if memory not in self._offsets:
                yield f"{_c_type(memory.dtype)} m{memory.number}[{max(memory.size, 1)}];"
            case ir.For(index, count, body):
                name = _c_operand(index)
                yield from [f"for (long long {name} = 0; {name} < {count}; {name}++) {{", *self.block(body), "}"]
            case ir.While(head, condition, body):
                leave = f"if (!{_c_operand(condition)}) break;"
                yield from ["while (true) {", *self.block(head), leave, *self.block(body), "}"]
            case ir.If(condition, body, otherwise):
                yield from [
                    f"if ({_c_operand(condition)}) {{",
                    *self.block(body),
                    "} else {",
                    *self.block(otherwise),
                    "}",
                ]


def _definition(result: ir.Operand, expression: str) -> str:
    c_type = _c_type(result.dtype)
    return f"const {c_type} {_c_operand(result)} = ({c_type})({expression});"


@functools.cache
def warp() -> ModuleType:
    """Import and start NVIDIA Warp, quietly."""
    import warp

    warp.config.log_level = max(warp.config.log_level, warp.LOG_ERROR)
    warp.init()
    return warp


def why_unusable(device: str) -> str | None:
    """Return a clause that says why Warp cannot use the GPU `device`, such as "cuda:0", and what would mend that."""
    wp = warp()
    toolkit = wp.get_cuda_toolkit_version()
    if toolkit is None:
        return "this build of Warp has no CUDA. Install warp-lang from PyPI"
    driver = wp.get_cuda_driver_version()
    remedy = "install Warp's wheel for CUDA 12: see the manual's page on GPUs"
    if driver is None or driver[0] < toolkit[0] or not wp.is_cuda_available():
        found = "it finds no driver" if driver is None else f"the NVIDIA driver has CUDA {driver[0]}.{driver[1]}"
        return f"Warp is built for CUDA {toolkit[0]}, and {found}. Update the driver (R580 for CUDA 13), or {remedy}"
    arch = wp.get_device(device).arch
    oldest = min(wp.get_cuda_supported_archs())
    if arch < oldest:
        return f"Warp needs a GPU of sm_{oldest} or newer, and this one is sm_{arch}. For older ones, {remedy}"
    return None


@functools.cache
def _warp_kernel(text: str) -> "Kernel":
    wp = warp()
    numbers = wp.array(dtype=wp.float64)

    @wp.func_native(text)
    def solve_runs(
        thread: int, threads: int, runs: int, fixed: numbers, swept: numbers, scratch: numbers, results: numbers
    ) -> None: ...

    @wp.kernel(enable_backward=False, module="unique", module_options={"block_dim": _THREADS_PER_BLOCK})
    def solve(threads: int, runs: int, fixed: numbers, swept: numbers, scratch: numbers, results: numbers) -> None:
        solve_runs(wp.tid(), threads, runs, fixed, swept, scratch, results)

    return solve


def build(text: str, **target: object) -> dict[str, bytes]:
    """Compile `text`, and return the files by name. `target` is a `device`, or a GPU's `arch`, present or not."""
    with tempfile.TemporaryDirectory() as folder:
        warp().compile_aot_module(_warp_kernel(text).module, module_dir=folder, **target)
        return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.suffix not in (".cpp", ".cu")}


@functools.cache
def _load(text: str, device: str) -> "Kernel":
    """Load a kernel by way of the package's own cache, which has a size limit and notices damage."""
    wp = warp()
    target = wp.get_device(device)
    driver = wp.get_cuda_driver_version() if target.is_cuda else None
    key = "kernel", hashlib.sha256(text.encode()).hexdigest(), wp.__version__, target.arch, driver
    with tempfile.TemporaryDirectory() as folder:
        for name, content in cached(key, True, lambda: build(text, device=device)).items():
            Path(folder, name).write_bytes(content)
        wp.load_aot_module(_warp_kernel(text).module, device, module_dir=folder)
    return _warp_kernel(text)


def threads_for(kernel: GpuKernel, count: int) -> int:
    """Return the threads of a launch on a GPU. If their scratch would not fit, each takes several runs in turn."""
    return min(count, int(_SCRATCH_BYTES // (8 * kernel.scratch + 1)))


def launch(
    kernel: GpuKernel, shared: Sequence[np.ndarray], per_run: Sequence[np.ndarray], count: int, device: str
) -> dict[str, np.ndarray]:
    """Solve `count` runs in one launch on Warp's `device`. Each of `per_run` and of the results is (count, ...)."""
    wp = warp()
    with _loading:
        loaded = _load(kernel.text, device)
    threads = 1 if device == "cpu" else threads_for(kernel, count)
    inputs = [wp.array(values, dtype=wp.float64, device=device) for values in pack_inputs(kernel, shared, per_run)]
    scratch = wp.empty(kernel.scratch * threads, dtype=wp.float64, device=device)
    results = wp.empty(kernel.result_size * count, dtype=wp.float64, device=device)
    wp.launch(loaded, threads, [threads, count, *inputs, scratch, results], device=device, block_dim=_THREADS_PER_BLOCK)
    on_host = results.numpy().copy() if device == "cpu" else results.numpy()  # which on a CPU is Warp's own memory
    return unpack_results(kernel, on_host, count)


def pack_inputs(
    kernel: GpuKernel, shared: Sequence[np.ndarray], per_run: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernel's two flat inputs. The second has the runs along its fastest axis, as a GPU reads best."""
    fixed = np.concatenate([*map(np.ravel, shared), kernel.constants], dtype=float)
    columns = [values.reshape(len(values), -1).T.ravel() for values in per_run]
    swept = np.concatenate([np.empty(0), *columns], dtype=float)
    return fixed, swept


def unpack_results(kernel: GpuKernel, flat: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Return each result as (count, ...). Where its dtype allows, it is a view of `flat`."""
    sizes = [math.prod(shape) for shape, _ in kernel.results.values()]
    parts = np.split(flat.reshape(-1, count), np.cumsum(sizes)[:-1])
    return {
        name: part.T.reshape(count, *shape).astype(dtype, order="C", copy=False)
        for (name, (shape, dtype)), part in zip(kernel.results.items(), parts, strict=True)
    }
