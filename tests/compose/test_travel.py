"""Sparse products, and the sources of travel, against dense NumPy."""

import unicodedata

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dengue_jax.compose.mobility import gravity, random_travel, with_returns
from dengue_jax.compose.sparse import Sparse
from dengue_jax.tables.edges import read_travel

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=30)
SEEDS = st.integers(0, 2**32)
SIZES = st.integers(2, 40)
NEIGHBOURS = st.integers(1, 50)
NAMES = ("Belém", "Maceió", "Natal")
RATES = [[0, 0.1, 0], [0.2, 0, 0.3], [0.05, 0, 0]]


def dense(travel, size):
    matrix = np.zeros((size, size))
    np.add.at(matrix, (travel.origins, travel.destinations), travel.rates)
    return matrix


def towns(seed, size):
    rng = np.random.default_rng(seed)
    return rng.uniform(-80, 80, size), rng.uniform(-180, 180, size), 10 ** rng.uniform(2, 6, size)


@pytest.mark.parametrize(("size", "density", "hubs"), [(1, 1, 0), (6, 0, 0), (30, 1, 0), (700, 0.003, 3)])
def test_a_sparse_product_equals_the_dense_one(size, density, hubs):
    rng = np.random.default_rng(size)
    kept = rng.random((size, size)) < density
    kept[rng.choice(size, hubs, replace=False)] = True
    matrix = rng.random((size, size)) * kept
    vectors = rng.normal(size=(3, size))
    rows, columns = rng.permutation(np.argwhere(kept)).T
    sparse = Sparse.from_entries(rows, columns, matrix[rows, columns], size)
    found = jax.jit(Sparse.times)(sparse, list(vectors))
    assert_allclose(found, vectors @ matrix.T, atol=1e-12)


@seeded
@given(SEEDS, SIZES, NEIGHBOURS, st.floats(0, 3))
def test_gravity_shares_the_rate_among_the_nearest_by_population_and_distance(seed, size, neighbours, decay):
    latitude, longitude, people = towns(seed, size)
    north = np.radians(latitude)
    east = np.radians(longitude)
    haversine = np.sin((north - north[:, None]) / 2) ** 2
    haversine += np.cos(north) * np.cos(north[:, None]) * np.sin((east - east[:, None]) / 2) ** 2
    km = 2 * 6371 * np.arcsin(np.sqrt(haversine)) + 1e6 * np.eye(size)
    pull = people / km**decay * (km.argsort(1).argsort(1) < min(neighbours, size - 1))
    found = gravity(latitude, longitude, people, neighbours, 0.1, decay)
    assert_allclose(dense(found, size), 0.1 * pull / pull.sum(1, keepdims=True), rtol=1e-8)


def test_gravity_copes_with_patches_at_one_spot_and_empty_ones():
    matrix = dense(gravity(np.zeros(4), np.zeros(4), np.array([0.0, 10, 20, 30]), 2, 0.1, 2), 4)
    assert_allclose(matrix.sum(1), 0.1)
    assert not matrix.diagonal().any() and not matrix[:, 0].any()


@seeded
@given(SEEDS, SIZES, NEIGHBOURS)
def test_with_returns_each_flow_is_the_mean_of_both_ways(seed, size, neighbours):
    latitude, longitude, people = towns(seed, size)
    travel = gravity(latitude, longitude, people, neighbours, 0.1, 2)
    flows = people[:, None] * dense(travel, size)
    assert_allclose(people[:, None] * dense(with_returns(travel, people, 1e12), size), (flows + flows.T) / 2)


@seeded
@given(SEEDS, SIZES, NEIGHBOURS)
def test_random_travel_sends_the_rate_to_distinct_other_patches(seed, size, neighbours):
    matrix = dense(random_travel(size, neighbours, 0.1, seed), size)
    assert_allclose(matrix.sum(1), 0.1)
    assert_array_equal((matrix > 0).sum(1), min(neighbours, size - 1))
    assert not matrix.diagonal().any()


def test_random_travel_follows_its_seed():
    first, again, other = (dense(random_travel(9, 3, 0.1, seed), 9) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


EDGES = "from,to,rate\nBelém,Maceió,0.1\nMaceió,Belém,0.2\nMaceió,Natal,0.3\nNatal,Belém,0.05"
FILES = {
    "edge list": EDGES,
    "semicolons and other headings": EDGES.replace("from,to,rate", "Origin,Destination,Share").replace(",", ";"),
    "decomposed accents": unicodedata.normalize("NFD", EDGES),
    "matrix": ",Belém,Maceió,Natal\nBelém,0,0.1,0\nMaceió,0.2,0,0.3\nNatal,0.05,0,0",
    "columns in another order": ",Natal,Belém,Maceió\nBelém,,,0.1\nMaceió,0.3,0.2,\nNatal,,0.05,",
    "totals": ",Belém,Maceió,Natal,Total\nBelém,0,.1,0,.1\nMaceió,.2,0,.3,.5\nNatal,.05,0,0,.05\nTotal,.25,.1,.3,.65",
}


@pytest.mark.parametrize("names", [None, NAMES, NAMES[::-1]])
@pytest.mark.parametrize("form", FILES)
def test_each_form_of_file_gives_the_same_travel(tmp_path, form, names):
    (tmp_path / "travel.csv").write_text(FILES[form], encoding="utf-8")
    edges = read_travel(tmp_path / "travel.csv", names)
    assert edges.names == (names or NAMES)
    order = [edges.names.index(name) for name in NAMES]
    assert_array_equal(dense(edges, 3)[order][:, order], RATES)


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_a_matrix_may_name_its_patches_across_the_top_only(tmp_path, form):
    text = unicodedata.normalize(form, "Belém,Maceió,Natal\n0,0.1,0\n0.2,0,0.3\n0.05,0,0")
    (tmp_path / "travel.csv").write_text(text, encoding="utf-8")
    assert_array_equal(dense(read_travel(tmp_path / "travel.csv", NAMES), 3), RATES)


def test_a_village_beside_a_city_keeps_its_population_and_a_bounded_rate():
    people = np.array([5e6, 300, 800, 2e4])
    travel = gravity(np.array([0, 0.1, 0.2, 1.0]), np.zeros(4), people, 2, 0.01, 2)
    rates = dense(with_returns(travel, people, 0.01), 4)
    assert rates.sum(1).max() <= 0.01 + 1e-15
    assert_allclose(people @ rates, people * rates.sum(1))


def test_a_matrix_too_large_for_the_cache_is_renumbered_without_changing_its_product():
    generator = np.random.default_rng(0)
    size = 13_000
    rows, columns = generator.integers(size, size=(2, 40_000))
    weights = generator.random(40_000)
    x = generator.random(size)
    (found,) = Sparse.from_entries(rows, columns, weights, size).times([x])
    assert_allclose(found, np.bincount(rows, weights * x[columns], size), atol=1e-12)
