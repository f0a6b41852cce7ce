"""The samplers against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from dengue_jax.solve.stochastic.variates import Stream, binomial, event_count

QUANTILES = (np.arange(200_000) + 0.5) / 200_000  # so that shares are exact to 5e-6
_events = jax.jit(lambda hazard, growth: event_count(QUANTILES, hazard, growth, None))
_binomial = jax.jit(lambda n, p: binomial(QUANTILES, n, p, None))


def assert_distributed_as(draws, distribution):
    draws = np.asarray(draws)
    exact = distribution.mean() < 6 or distribution.support()[1] - distribution.mean() < 6
    values, counts = np.unique(draws, return_counts=True)
    assert (values == values.round()).all() and distribution.support()[0] <= values[0] <= values[
        -1
    ] <= distribution.support()[1]
    assert np.abs(np.cumsum(counts) / draws.size - distribution.cdf(values)).max() < (1e-5 if exact else 4e-3)
    assert abs(draws.mean() - distribution.mean()) < 1e-3 * distribution.std() + 1e-5
    assert draws.var() == pytest.approx(distribution.var(), rel=3e-3, abs=1e-5)


@pytest.mark.parametrize("mean", [0.0001, 0.3, 5.9, 6.1, 40, 1e9])
def test_arrivals_are_poisson(mean):
    assert_distributed_as(_events(float(mean), 0.0), stats.poisson(mean))


@pytest.mark.parametrize("n", [1, 7, 60, 10**9])
def test_deaths_are_binomial_and_births_negative_binomial(n):
    assert_distributed_as(_events(0.15 * n, -0.15), stats.binom(n, -np.expm1(-0.15)))
    assert_distributed_as(_events(0.15 * n, 0.15), stats.nbinom(n, np.exp(-0.15)))


@pytest.mark.parametrize(("n", "p"), [(1, 0.5), (10, 0.9), (30, 0.5), (10**9, 2e-9), (10**9, 0.999)])
def test_a_pulse_is_binomial(n, p):
    assert_distributed_as(_binomial(float(n), p), stats.binom(n, p))


def test_certain_pulses():
    assert (_binomial(17.0, 1.0) == 17).all() and not _binomial(17.0, 0.0).any() and not _binomial(0.0, 0.7).any()


def test_neighbouring_streams_are_uniform_and_unrelated():
    def numbers(replicate):
        streams = [Stream.seeded(0, cell, replicate).fold_in(day) for cell in (0, 1) for day in (1, 2)]
        return jnp.concatenate([stream.uniform((3,), counter) for stream in streams for counter in (0, 1, 3)])

    u = np.asarray(jax.jit(jax.vmap(numbers))(jnp.arange(100_000)))
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    both = np.hstack([u[1:], u[:-1]])
    assert np.abs(np.corrcoef(both.T) - np.eye(72)).max() < 4.5 / np.sqrt(len(both))
