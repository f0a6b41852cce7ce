"""What a compiled GPU program holds, read from its files. These are facts, and need no GPU."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from dengue_jax.kernel.gpu import build

# In a cubin's section .nv.info: the keys of two attributes, and the format whose value follows its header.
_REGISTER_COUNT = 0x2F
_FRAME_SIZE = 0x11
_SIZED_FORMAT = 4
_NAME = r"%([\w.\-]+)"  # of a computation in XLA's text


@dataclass(frozen=True)
class Thread:
    """What one thread of a kernel needs."""

    registers: int
    operations: int  # its float64 instructions, counting a division as ten
    spilled: int  # bytes of its stack frame beyond the arrays that its code declares


def kernel_thread(text: str, arch: int) -> Thread:
    """Compile a generated kernel for sm_`arch`, and describe its thread."""
    files = build(text, arch=arch, use_ptx=False) | build(text, arch=arch, use_ptx=True)
    by_suffix = {name.rpartition(".")[2]: content for name, content in files.items()}
    ptx = by_suffix["ptx"]
    declared = sum(8 * math.ceil(int(size) / 8) for size in re.findall(rb"__local_depot\d+\[(\d+)\]", ptx))
    operations = len(re.findall(rb"\b(?:add|sub|mul|fma|setp)\.[\w.]*f64", ptx))
    operations += 10 * len(re.findall(rb"\b(?:div|rcp|sqrt)\.[\w.]*f64", ptx))
    registers = max(_attribute_values(by_suffix["cubin"], _REGISTER_COUNT))
    frame = max(_attribute_values(by_suffix["cubin"], _FRAME_SIZE))
    return Thread(registers, operations, max(0, frame - declared))


def most_registers(program: bytes) -> int:
    """Return the most registers of any cubin in a file of them, or 0 if it holds none."""
    cubins = (program[match.start() :] for match in re.finditer(b"\x7fELF", program))
    return max((count for cubin in cubins for count in _attribute_values(cubin, _REGISTER_COUNT)), default=0)


def _attribute_values(cubin: bytes, wanted: int) -> Iterator[int]:
    """Yield an attribute's value for each function of a cubin, which is a 64-bit ELF file."""
    (table_offset,) = struct.unpack_from("<Q", cubin, 0x28)
    entry_size, count, names_index = struct.unpack_from("<3H", cubin, 0x3A)
    sections = [struct.unpack_from("<I20xQQ", cubin, table_offset + index * entry_size) for index in range(count)]
    _, names_offset, _ = sections[names_index]
    for name, offset, size in sections:
        if not cubin.startswith(b".nv.info\0", names_offset + name):
            continue
        end = offset + size
        while offset < end:
            value_format, key, length = struct.unpack_from("<BBH", cubin, offset)
            if key == wanted:
                yield struct.unpack_from("<I", cubin, offset + 8)[0]
            offset += 4 + (length if value_format == _SIZED_FORMAT else 0)


@dataclass(frozen=True)
class LoopCost:
    """One iteration of a loop in XLA's program, without the loops inside it. A branch counts as its dearest."""

    launches: int = 0
    bytes: int = 0  # read and written, at most
    waits: int = 0  # for the host, to test the loop or choose a branch

    def plus(self, other: "LoopCost", times: int = 1) -> "LoopCost":
        launches = self.launches + times * other.launches
        return LoopCost(launches, self.bytes + times * other.bytes, self.waits + times * other.waits)


def nested_loops(hlo: str) -> list[LoopCost]:
    """Return the deepest nest of loops in the text of a compiled program, from the outside in."""
    computations = re.findall(rf"^(?:ENTRY )?{_NAME} ([^\n]*)\{{\n(.*?)^\}}", hlo, re.S | re.M)
    signatures = {name: signature for name, signature, _ in computations}
    bodies = {name: body for name, _, body in computations}

    def walk(name: str) -> tuple[LoopCost, list[LoopCost]]:
        """Return the cost of a computation outside its loops, and its deepest nest of them."""
        cost = LoopCost()
        nests: list[list[LoopCost]] = [[]]
        for line in bodies[name].splitlines():
            if match := re.search(rf" while\(.*condition={_NAME}, body={_NAME}", line):
                condition, _ = walk(match[1])
                body, inner = walk(match[2])
                wait = LoopCost(waits=int("known_trip_count" not in line))
                nests.append([body.plus(condition).plus(wait), *inner])
            elif match := re.search(r" (conditional|call)\(.*?\), (.*)", line):
                callees = " ".join(re.findall(r"(?:computations?|to_apply)=(\{.*?\}|\S+)", match[2]))
                branches = [walk(branch) for branch in re.findall(_NAME, callees)]
                dearest = max((branch for branch, _ in branches), key=lambda branch: branch.launches)
                cost = cost.plus(dearest).plus(LoopCost(waits=int(match[1] == "conditional")))
                nests += [inner for _, inner in branches]
            elif match := re.search(rf" fusion\(.*calls={_NAME}", line):
                cost = cost.plus(LoopCost(1, _array_bytes(signatures[match[1]])))
            elif match := re.search(r"= (\S+) copy\(", line):
                cost = cost.plus(LoopCost(1, 2 * _array_bytes(match[1])))
        return cost, max(nests, key=lambda nest: (len(nest), sum(loop.launches for loop in nest)))

    entry = re.findall(rf"^ENTRY {_NAME}", hlo, re.M)[0]
    return walk(entry)[1]


def _array_bytes(text: str) -> int:
    """Return the bytes of all the arrays whose types, such as f64[8,3], are in `text`."""
    total = 0
    for bits, shape in re.findall(r"(?:pred|[fsu](\d+))\[([\d,]*)\]", text):
        total += int(bits or 8) // 8 * math.prod(int(size) for size in shape.split(",") if size)
    return total
