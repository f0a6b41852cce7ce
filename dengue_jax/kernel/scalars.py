"""The C for each primitive that works element by element, with XLA's results for NaN, infinity and overflow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dengue_jax.kernel.code import Unprintable, c_type, literal

# Warp's library for the CPU has no expm1 or log1p. These forms cancel the rounding of exp and of 1 + x.
PREAMBLE = """
typedef unsigned long long wide;
auto larger = [](auto a, auto b) { return a > b || a != a ? a : b; };
auto smaller = [](auto a, auto b) { return a < b || a != a ? a : b; };
auto sign_of = [](auto a) { return a > 0 ? 1 : a < 0 ? -1 : a; };
auto finite = [](auto a) { return a - a == 0; };
auto before = [](auto a, auto b) { return a < b || (a == a && b != b); };
auto quotient = [](auto a, auto b) { return b == 0 ? ~0ULL : b < 0 && b + 1 == 0 ? -(wide)a : (wide)(a / b); };
auto left_over = [](auto a, auto b) { return b == 0 ? a : b < 0 && b + 1 == 0 ? 0 : a % b; };
auto whole = [](double a, auto low, auto high) {
    return a != a ? 0 : a <= (double)low ? low : a >= (double)high ? high : (decltype(low))a;
};
auto bits_as = [](auto a, auto b) {
    union { decltype(a) given; decltype(b) read; } both = {a};
    return both.read;
};
auto power = [](auto a, int n) {
    decltype(a) p = 1;
    for (; n; n /= 2, a *= a) if (n % 2) p *= a;
    return p;
};
auto exp_less_one = [](double a) {
    double u = ::exp(a);
    return u == 1 ? a : u > 0.5 && u < 2 ? (u - 1) * a / ::log(u) : u - 1;
};
auto log_one_plus = [](double a) {
    double u = 1 + a;
    return u == 1 ? a : u < 2 ? ::log(u) * a / (u - 1) : ::log(u);
};
"""

_SIGNS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!=", "and": "&", "or": "|", "xor": "^"}
_ARITHMETIC = {"add": "+", "add_any": "+", "sub": "-", "mul": "*"}
_LIBRARY = "exp exp2 log sqrt cbrt floor ceil sin cos tan asin acos atan sinh cosh tanh erf erfc"
_ANY = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()},
    "max": "larger({0}, {1})",
    "min": "smaller({0}, {1})",
    "clamp": "smaller(larger({1}, {0}), {2})",
    "bitcast_convert_type": "bits_as({0}, ({result})0)",
    "sign": "sign_of({0})",
    "square": "power({0}, 2)",
    "lt_to": "before({0}, {1})",
    "le_to": "!before({1}, {0})",
}
_FLOATS = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in (_ARITHMETIC | {"div": "/"}).items()},
    **{name: f"::{name}{{f}}({{0}})" for name in _LIBRARY.split()},
    "neg": "-{0}",
    "abs": "::fabs{f}({0})",
    "rem": "::fmod{f}({0}, {1})",
    "pow": "::pow{f}({0}, ({type}){1})",
    "atan2": "::atan2{f}({0}, {1})",
    "rsqrt": "1 / ::sqrt{f}({0})",
    "logistic": "1 / (1 + ::exp{f}(-{0}))",
    "expm1": "exp_less_one({0})",
    "log1p": "log_one_plus({0})",
    "is_finite": "finite({0})",
}
_INTEGERS = {
    **{name: f"(wide){{0}} {sign} (wide){{1}}" for name, sign in _ARITHMETIC.items()},  # these wrap round
    "neg": "-(wide){0}",
    "abs": "{0} < 0 ? -(wide){0} : (wide){0}",
    "div": "quotient({0}, {1})",
    "rem": "left_over({0}, {1})",
    "not": "~{0}",
    "shift_left": "(wide){1} < {bits} ? (wide){0} << {1} : 0",
    "shift_right_logical": "(wide){1} < {bits} ? ({unsigned}){0} >> {1} : 0",
    "shift_right_arithmetic": "({signed}){0} >> ((wide){1} < {bits} ? {1} : {bits} - 1)",
}
_FORMS = {"f": _ANY | _FLOATS, "i": _ANY | _INTEGERS, "u": _ANY | _INTEGERS, "b": _ANY | {"not": "!{0}"}}
ELEMENTWISE = {*_ANY, *_FLOATS, *_INTEGERS, "select_n", "convert_element_type", "round", "integer_pow", "polynomial"}


def scalar(name: str, x: list[str], given: Any, result: Any, options: Mapping[str, Any] | None = None) -> str:
    """The primitive `name` of the expressions `x`, the first of which has the type `given`."""
    options, single, bits = options or {}, "f" * (given == np.float32), 8 * given.itemsize
    if name == "bitcast_convert_type" and given.itemsize != result.itemsize:
        raise Unprintable("the run reads the bits of one number as those of several")
    if name == "select_n":
        text = "".join(f"{x[0]} == {n} ? {case} : " for n, case in enumerate(x[1:-1])) + x[-1]
    elif name == "convert_element_type" and given.kind == "f" and result.kind in "iu":
        text = f"whole({x[0]}, {literal(np.iinfo(result).min, result)}, {literal(np.iinfo(result).max, result)})"
    elif name == "convert_element_type":
        text = x[0]
    elif name == "round":
        text = f"::{'rint' if options['rounding_method'] else 'round'}{single}({x[0]})"
    elif name == "integer_pow":
        text = "1 / " * (options["y"] < 0) + f"power({x[0]}, {abs(options['y'])})"
    elif name == "polynomial":
        text = "".join(f"{term} + {x[0]} * (" for term in x[1:-1]) + x[-1] + ")" * (len(x) - 2)
    else:
        types = {"type": given, "result": result, "signed": f"int{bits}", "unsigned": f"uint{bits}"}
        text = _FORMS[given.kind][name].format(*x, f=single, bits=bits, **{k: c_type(t) for k, t in types.items()})
    return f"(({c_type(result)})({text}))"
