"""Rearranging a function changes nothing but rounding."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax.tracing.dependence import reads
from dengue_jax.tracing.hoisting import hoist
from tests.studies import SWEEPS

FUNCTIONS = {
    "products": lambda a, b, c: 3 * c * a * b * c / 7 * a,
    "quotients": lambda a, b, c: (c / a / b, a / c, b / (a * c), a * c / (b * c), 2 / a),
    "branches": lambda a, b, c: jnp.where(c > a, jnp.cos(b) * c, jax.nn.relu(a - b)),
    "integers": lambda a, b, c: jax.lax.div((10 * c).astype(int) * 3, (a + 2).astype(int)) * b,
    "arrays": lambda a, b, c: {"x": (jnp.arange(3.0) * a * c / b).sum(), "y": c * np.ones(2) * a},
    "constants": lambda a, b, c: (1.5, a, c),
    "loops": lambda a, b, c: jax.lax.fori_loop(0, 3, lambda _, x: x * a + b, c),
}


def assert_same(actual, expected):
    jax.tree.map(lambda x, y: assert_allclose(x, y, rtol=1e-12), actual, expected)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_hoisted_function_equals_the_plain_one(name):
    staged = hoist(FUNCTIONS[name], *jnp.ones(3))
    for a, b, c in jnp.asarray(np.random.default_rng(0).uniform(0.1, 3, (4, 3))):
        assert_same(staged(a)(b)(c), FUNCTIONS[name](a, b, c))


def test_a_hoisted_function_has_the_same_gradient():
    plain = FUNCTIONS["products"]
    point = jnp.array([0.7, 1.3, 2.1])
    staged = hoist(plain, *point)
    assert_same(jax.grad(lambda x: staged(x[0])(x[1])(x[2]))(point), jax.grad(lambda x: plain(*x))(point))


@pytest.mark.parametrize(
    "name", ["sir_si", "sir_uv", "ir", "seir_sei", pytest.param(f"{SWEEPS}/two_serotypes.py", id="own")]
)
def test_a_hoisted_vector_field_equals_the_model(name):
    model = dengue_jax.load_model(name)
    rng = np.random.default_rng(0)
    t = jnp.asarray(40.0)
    y = jax.tree.map(lambda _: jnp.asarray(rng.uniform(10, 5000)), model.start())
    assert_same(hoist(model.rates, t, model.start())(t)(y), model.rates(t, y))


def test_reads_finds_the_leaves_that_a_result_depends_on():
    actual = reads(lambda y: (y["c"] * 2, y["a"] + jnp.sin(y["b"]))[1], {"a": 1.0, "b": 1.0, "c": 1.0})
    assert actual == {"a": True, "b": True, "c": False}
