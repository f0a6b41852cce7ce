"""Prints a traced function of one run as the body of a thread."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from dengue_jax.kernel.arrays import IN_PLACE, REDUCING, RULES, layer
from dengue_jax.kernel.code import Code, Index, Unprintable, Value, flat, view
from dengue_jax.kernel.launch import Printed
from dengue_jax.kernel.scalars import ELEMENTWISE, PREAMBLE, scalar

Held = frozenset[str]  # the variables that are still to be read, and so must not change

_UNCHANGED = ("optimization_barrier", "stop_gradient", "copy", "device_put")
_CALLS = ("jit", "closed_call", "remat2", "custom_jvp_call", "custom_vjp_call")
_MOST_LINES, _MOST_SCRATCH = 100_000, 2**19  # beyond these, compiling is too slow or too few threads fit


def print_run(function: Callable[[Any, Any], dict[str, Any]], shared: Any, own: Any) -> Printed:
    """`function(shared, own)`, where each run has its `own`. Only the shapes of the arguments count."""
    closed, results = jax.make_jaxpr(function, return_shape=True)(shared, own)
    jaxpr = dce_jaxpr(closed.jaxpr, [True] * len(results), instantiate=True)[0]
    count, avals = len(jax.tree.leaves(shared)), closed.in_avals
    code, arguments = Code(sum(aval.size for aval in avals[:count])), []
    for array, group in (("fixed", avals[:count]), ("swept", avals[count:])):
        offsets = np.cumsum([0, *(aval.size for aval in group)])
        arguments += [code.given(x, array, n, array == "swept") for x, n in zip(group, offsets, strict=False)]
    offset = 0
    for value in _call(code, jaxpr, arguments, frozenset(), closed.consts):
        with code.each(value.shape) as index:
            code.say(f"results.data[({offset}LL + {flat(index, value.shape)}) * runs + run] = {value.at(index)};")
        offset += math.prod(value.shape)
    if len(code.lines) > _MOST_LINES or code.scratch > _MOST_SCRATCH:
        raise Unprintable(f"a run is too large for a thread: {len(code.lines):,} lines and {code.scratch:,} numbers")
    loop = "for (int run = thread; run < runs; run += threads) {"
    return Printed(
        "\n".join([PREAMBLE, loop, *code.lines, "}"]),
        np.concatenate([np.empty(0), *code.constants]),
        code.scratch,
        {name: (results[name].shape, results[name].dtype.name) for name in sorted(results)},
    )


def _reads(values: Sequence[Value]) -> Held:
    return frozenset().union(*(value.reads for value in values))


def _call(code: Code, closed: Any, arguments: Sequence[Value], held: Held, constants: Any = None) -> list[Value]:
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = getattr(closed, "consts", ()) if constants is None else constants
    known = {v: code.constant(x, v.aval) for v, x in zip(jaxpr.constvars, constants, strict=True)}
    known |= zip(jaxpr.invars, arguments, strict=True)
    uses: dict[Any, list[int]] = defaultdict(list)
    for place, atoms in enumerate([*(e.invars for e in jaxpr.eqns), jaxpr.outvars]):
        for atom in (atom for atom in atoms if not hasattr(atom, "val")):
            uses[atom].append(place)
    names = [*(e.primitive.name for e in jaxpr.eqns), ""]

    def read(atom: Any) -> Value:
        return code.constant(atom.val, atom.aval) if hasattr(atom, "val") else known[atom]

    for place, e in enumerate(jaxpr.eqns):
        name, x = names[place], [read(atom) for atom in e.invars]
        if name in ELEMENTWISE:
            value, readers = _elementwise(e, x), uses[e.outvars[0]]
            # An array that one later loop reads element by element is computed in that loop.
            fused = len(readers) == 1 and names[readers[0]] in ELEMENTWISE | REDUCING.keys()
            found = [
                value
                if fused and value.shape and len(value.at(["i"] * len(value.shape))) < 2000
                else code.stored(value)
            ]
        elif name in _UNCHANGED:
            found = x
        else:
            later = held | _reads([value for v, value in known.items() if uses[v] and uses[v][-1] > place])
            found = [v if v.shape or v.variable else code.stored(v) for v in _equation(code, e, x, later)]
        known |= zip(e.outvars, found, strict=True)
        for atom in (atom for atom in e.invars if not hasattr(atom, "val") and uses[atom][-1] == place):
            known.pop(atom, None)
    return [read(atom) for atom in jaxpr.outvars]


def _elementwise(e: Any, x: list[Value]) -> Value:
    aval = e.outvars[0].aval

    def at(index: Index) -> str:
        operands = [v.at(["0" if size == 1 else i for i, size in zip(index, v.shape, strict=False)]) for v in x]
        return scalar(e.primitive.name, operands, x[0].dtype, aval.dtype, e.params)

    return view(aval, at, *x)


def _equation(code: Code, e: Any, x: list[Value], held: Held) -> list[Value]:
    name, p = e.primitive.name, e.params
    if name in _CALLS:
        return _call(code, p.get("jaxpr") or p["call_jaxpr"], x, held)
    if name == "custom_linear_solve":
        sizes = p["const_lengths"]
        first = sizes.matvec + sizes.vecmat
        return _call(code, p["jaxprs"].solve, x[first : first + sizes.solve] + x[sum(sizes) :], held)
    if name == "call_hi_primitive":  # one that JAX itself writes in terms of others
        expanded = jax.make_jaxpr(lambda *x: p["_prim"].expand(*jax.tree.unflatten(p["_prim"].in_tree, x)))
        return _call(code, expanded(*(jax.ShapeDtypeStruct(v.shape, v.dtype) for v in x)), x, held)
    if control := {"while": _while, "scan": _scan, "cond": _cond}.get(name):
        return control(code, e, x, held)
    if name not in RULES:
        raise Unprintable(f'the run uses the operation "{name}", which has no form in C here')
    if name in IN_PLACE:
        x = [_writable(code, x, 0, held), *x[1:]]
    found = RULES[name](code, e, *x)
    return found if isinstance(found, list) else [found]


def _writable(code: Code, x: list[Value], which: int, held: Held) -> Value:
    """`x[which]` itself if nothing else needs it, which spares a delay's ring a copy in every step."""
    value = x[which]
    free = value.shape and value.variable and value.variable not in held | _reads(x[:which] + x[which + 1 :])
    return value if free else code.stored(value)


def _carry_on(code: Code, carry: list[Value], found: list[Value]) -> None:
    """Assign all at once: a new value may be made of the old ones."""
    changed = [(old, new) for old, new in zip(carry, found, strict=True) if old.variable != new.variable]
    for old, new in [(old, code.stored(new) if new.reads & _reads(carry) else new) for old, new in changed]:
        code.assign(old, new)


def _while(code: Code, e: Any, x: list[Value], held: Held) -> list[Value]:
    tested, first = e.params["cond_nconsts"], e.params["cond_nconsts"] + e.params["body_nconsts"]
    carry = [_writable(code, x, n, held) for n in range(first, len(x))]
    held |= _reads(x[:first])
    with code.block("while (true)"):
        (going,) = _call(code, e.params["cond_jaxpr"], x[:tested] + carry, held | _reads(carry))
        # Under vmap each element has its own test, and keeps its values once that fails.
        going = code.stored(going)
        some = code.stored(Value((), going.dtype, lambda _: "false"))
        with code.each(going.shape) as index:
            code.say(f"{some} |= {going.at(index)};")
        code.say(f"if (!{some}) break;")
        kept = _reads(carry) if going.shape else frozenset()
        found = _call(code, e.params["body_jaxpr"], x[tested:first] + carry, held | kept)
        if going.shape:
            found = [_chosen(going, new, old) for new, old in zip(found, carry, strict=True)]
        _carry_on(code, carry, found)
    return carry


def _chosen(test: Value, new: Value, old: Value) -> Value:
    return view(old, lambda i: f"({test.at(i[: len(test.shape)])} ? {new.at(i)} : {old.at(i)})", new, old)


def _scan(code: Code, e: Any, x: list[Value], held: Held) -> list[Value]:
    p = e.params
    first, count = (p["num_consts"], p["num_carry"]) if "num_carry" in p else map(len, p["ft_in"].unpack()[:2])
    carry, inputs = [_writable(code, x, n, held) for n in range(first, first + count)], x[first + count :]
    outputs = [code.variable(v.aval) for v in e.outvars[count:]]
    with code.each([p["length"]]) as (turn,):
        turn = f"{p['length'] - 1} - {turn}" if p["reverse"] else turn
        arguments = [*x[:first], *carry, *(layer(v, 0, turn) for v in inputs)]
        found = _call(code, p["jaxpr"], arguments, held | _reads(x[:first] + inputs))
        for output, value in zip(outputs, found[count:], strict=True):
            code.assign(layer(output, 0, turn), value)
        _carry_on(code, carry, found[:count])
    return carry + outputs


def _cond(code: Code, e: Any, x: list[Value], held: Held) -> list[Value]:
    results, last = [code.variable(v.aval) for v in e.outvars], len(e.params["branches"]) - 1
    for n, branch in enumerate(e.params["branches"]):
        with code.block("else " * (n > 0) + f"if ({x[0]} == {n})" * (n < last)):
            _carry_on(code, results, _call(code, branch, x[1:], held))
    return results
