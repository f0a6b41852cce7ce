"""What a compiled GPU program holds, read from its files. These are facts, and need no card."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

_REGISTERS, _FRAME = 0x2F, 0x11  # attributes in a cubin's section .nv.info


@dataclass(frozen=True)
class Thread:
    registers: int
    operations: int  # its float64 instructions, counting a division as ten
    spilled: int  # bytes of its stack frame beyond the arrays that its code declares


def kernel_thread(text: str, arch: int) -> Thread:
    """Compile a printed run for sm_`arch`."""
    from dengue_jax.kernel.launch import build

    files = build(text, arch=arch, use_ptx=False) | build(text, arch=arch, use_ptx=True)
    cubin, ptx = (next(x for name, x in files.items() if name.endswith(end)) for end in (".cubin", ".ptx"))
    declared = sum(-(-int(size) // 8) * 8 for size in re.findall(rb"__local_depot\d+\[(\d+)\]", ptx))
    operations = len(re.findall(rb"\b(?:add|sub|mul|fma|setp)\.[\w.]*f64", ptx))
    operations += 10 * len(re.findall(rb"\b(?:div|rcp|sqrt)\.[\w.]*f64", ptx))
    return Thread(max(attribute(cubin, _REGISTERS)), operations, max(0, max(attribute(cubin, _FRAME)) - declared))


def most_registers(program: bytes) -> int:
    """Of any cubin in a file of them, or 0 if it holds none."""
    starts = (match.start() for match in re.finditer(b"\x7fELF", program))
    return max((n for start in starts for n in attribute(program[start:], _REGISTERS)), default=0)


def attribute(elf: bytes, wanted: int) -> Iterator[int]:
    """Its value for each function of a cubin."""
    (table,), (size, count, names) = struct.unpack_from("<Q", elf, 0x28), struct.unpack_from("<3H", elf, 0x3A)
    sections = [struct.unpack_from("<I20xQQ", elf, table + n * size) for n in range(count)]
    for name, place, length in sections:
        if elf[sections[names][1] + name :].startswith(b".nv.info\0"):
            end = place + length
            while place < end:
                form, key, length = struct.unpack_from("<BBH", elf, place)
                if key == wanted:
                    yield struct.unpack_from("<I", elf, place + 8)[0]
                place += 4 + length * (form == 4)


@dataclass(frozen=True)
class Pass:
    """One pass of a loop in XLA's program, without the loops inside it. A branch counts as its dearest."""

    launches: int = 0
    bytes: int = 0  # read and written, at most
    waits: int = 0  # for the host, to test the loop or choose a branch

    def plus(self, other: "Pass", times: int = 1) -> "Pass":
        return Pass(*(a + times * b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def nested_loops(hlo: str) -> list[Pass]:
    """The deepest nest of loops in the text of a compiled program, from the outside in."""
    pattern = r"^(?:ENTRY )?%([\w.\-]+) ([^\n]*)\{\n(.*?)^\}"
    parts = {found[1]: (found[2], found[3]) for found in re.finditer(pattern, hlo, re.S | re.M)}

    def walk(name: str) -> tuple[Pass, list[Pass]]:
        own, nests = Pass(), [list[Pass]()]
        for line in parts[name][1].splitlines():
            if found := re.search(r" while\(.*condition=%([\w.\-]+), body=%([\w.\-]+)", line):
                (test, _), (body, inner) = walk(found[1]), walk(found[2])
                nests.append([body.plus(test).plus(Pass(waits=int("known_trip_count" not in line))), *inner])
            elif found := re.search(r" (conditional|call)\(.*?\), (.*)", line):
                named = " ".join(re.findall(r"(?:computations?|to_apply)=(\{.*?\}|\S+)", found[2]))
                branches = [walk(branch) for branch in re.findall(r"%([\w.\-]+)", named)]
                dearest = max((cost for cost, _ in branches), key=lambda cost: cost.launches)
                own = own.plus(dearest).plus(Pass(waits=int(found[1] == "conditional")))
                nests += [inner for _, inner in branches]
            elif found := re.search(r" fusion\(.*calls=%([\w.\-]+)", line):
                own = own.plus(Pass(1, _bytes(parts[found[1]][0])))
            elif found := re.search(r"= (\S+) copy\(", line):
                own = own.plus(Pass(1, 2 * _bytes(found[1])))
        return own, max(nests, key=lambda nest: (len(nest), sum(loop.launches for loop in nest)))

    return walk(re.findall(r"^ENTRY %([\w.\-]+)", hlo, re.M)[0])[1]


def _bytes(shapes: str) -> int:
    found = re.findall(r"(?:pred|[fsu](\d+))\[([\d,]*)\]", shapes)
    return sum(int(bits or 8) // 8 * math.prod(map(int, filter(None, shape.split(",")))) for bits, shape in found)
