"""Compiles one traced run into a single native function. It knows primitives, and nothing of epidemics.

Start at `lowering.py`, which turns a trace into the scalar instructions and loops of `ir.py`. Each primitive is taught
once, in `elementwise.py` or `arrays.py`. An emitter then writes those instructions out: `gpu.py` as C for NVIDIA Warp,
with one run to a thread; `llvm_ir.py` for a CPU, with one run to a SIMD lane. `cpu.py` compiles and calls that, and
`transcendental.py` gives it exp, log, sin and cos without calls.
"""
