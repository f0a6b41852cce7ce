"""Means and variances of stochastic runs, where fast flows could bias them, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import dengue_jax
from dengue_jax import Model, Scalar, State, counter, flow, parameter, pulse, spell
from tests.cases.commuters import Commuters
from tests.cases.triage import Triage
from tests.cases.ward import Ward

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")

STATES = ["I_h", "A_h", "B_h", "C_h", "S_h"]


def assert_mean(values, expected, bias=0.002):
    """Allow four standard errors, and a share `bias`."""
    error = values.std("replicate").values / np.sqrt(values.sizes["replicate"])
    assert np.all(np.abs(values.mean("replicate").values - expected) <= 4 * error + bias * np.abs(expected) + 1e-4)


def assert_variance(values, expected, bias=0.02):
    assert_mean((values - values.mean("replicate")) ** 2, expected, bias)


def random_network(seed):
    """Return flows as (source, target, rate per head), in a random order. Rates are from 0.1 to 10 per day."""
    generator = np.random.default_rng(seed)
    ring = [(index, (index + 1) % 5) for index in range(5)]
    others = [tuple(generator.choice(5, 2, replace=False)) for _ in range(4)]
    return [(*(ring + others)[index], 10 ** generator.uniform(-1, 1)) for index in generator.permutation(9)]


def model_of(network):
    class Linear(Model):
        """People who move independently. `cases` counts the first flow."""

        N: Scalar = parameter(1000.0, unit="people", doc="humans", domain="positive", role="population")
        compartments = dict.fromkeys(STATES, "people")
        infected = ("I_h",)

        def initial(self):
            return State(I_h=self.N)

        def rates(self, t, y):
            for index, (source, target, rate) in enumerate(network):
                counts = None if index else "cases"
                yield flow(STATES[source], STATES[target], rate * y[STATES[source]], counts=counts)

    return Linear


def exact_moments(network, days):
    """Return one person's probability of each state, and expected count of the first flow."""
    generator = np.zeros((6, 6))
    for source, target, rate in network:
        generator[source, source] -= rate
        generator[target, source] += rate
    generator[5, network[0][0]] = network[0][2]
    *probabilities, count = expm(generator * days)[:, 0]
    return probabilities, count


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_a_random_linear_network_has_its_exact_means_and_variances(seed):
    network = random_network(seed)
    people = np.array([1, 30, 100_000])
    study = {"model": model_of(network), "days": 2, "grid": {"N": people}, "stochastic": {"replicates": 10_000}}
    result = dengue_jax.sweep(study | {"output": {"series": STATES, "metrics": ["total_cases"]}})
    for day in (1, 2):
        probabilities, count = exact_moments(network, day)
        for name, probability in zip(STATES, probabilities, strict=True):
            assert_mean(result[name].sel(time=day), people * probability)
            assert_variance(result[name].sel(time=day), people * probability * (1 - probability))
    assert_mean(result.total_cases, people * count)


@pytest.mark.slow
def test_an_epidemic_among_commuters_grows_as_the_deterministic_one_does():
    study = {"model": Commuters, "days": 30, "set": {"N": 1e9}, "initial": {"I_h": 10_000}}
    study["grid"] = {"leaving": [0.2, 1, 5]}
    result = dengue_jax.sweep(study | {"stochastic": {"replicates": 1000}})
    assert_mean(result.total_cases, dengue_jax.sweep(study).total_cases.values)


@pytest.mark.slow
def test_competing_exits_share_people_by_their_rates():
    admitted = dengue_jax.sweep({"model": Triage, "days": 20, "stochastic": {"replicates": 20_000}}).total_admitted
    assert_mean(admitted, 400, bias=0)
    assert_variance(admitted, 240)


@pytest.mark.slow
def test_fast_migration_between_patches_has_no_bias():
    patches = pd.DataFrame({"patch": ["a", "b"], "population": [3e8, 1e8], "beta_mh": [0.05, 0.9], "I_h": [1e4, 0]})
    travel = pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "rate": [1, 3]})
    network = {"patches": patches, "travel": travel, "coupling": "migration"}
    study = {"model": "sir_si", "days": 60, "network": network, "output": {"metrics": ["total_cases"]}}
    result = dengue_jax.sweep(study | {"stochastic": {"replicates": 300}})
    assert_mean(result.total_cases, dengue_jax.sweep(study).total_cases.values)


class Emptied(Ward):
    compartments = Ward.compartments | {"moved": counter("people sent home")}

    @pulse(start=90)
    def discharge(self, t, y):
        yield flow("I_h", None, y.I_h * y.I_h / (y.S_h + y.I_h), counts="moved")


@pytest.mark.slow
def test_nothing_leaves_an_empty_state_though_its_rate_is_zero_over_zero():
    result = dengue_jax.sweep({"model": Emptied, "days": 100, "stochastic": {"replicates": 2000}})
    assert (result.status == 0).all() and (result.total_moved == 0).all()
    assert result.total_cases.mean() == pytest.approx(15, abs=0.01)


class Cleared(Triage):
    @spell(start=3, length=0.25)
    def clear(self, t, y):
        yield flow("I_h", "R_h", 12 * y.I_h)
        yield flow("I_h", "H_h", 8 * y.I_h, counts="admitted")


@pytest.mark.slow
def test_rates_that_jump_shorten_the_very_next_step():
    study = {"model": Cleared, "days": 5, "set": {"home": 0, "admission": 0}, "stochastic": {"replicates": 10_000}}
    assert_mean(dengue_jax.sweep(study).total_admitted, 400 * (1 - np.exp(-5)))


FORCINGS = {
    "decay": lambda xp, t: 0.1 * xp.exp(-t),
    "rise": lambda xp, t: 0.02 * xp.exp(t - 3),
    "daily": lambda xp, t: 0.02 * (1 + xp.cos(2 * np.pi * t)),
    "dawn and dusk": lambda xp, t: 0.02 * (1 + xp.cos(4 * np.pi * t)) ** 2,
    "from nothing": lambda xp, t: 1e-3 * t**4,
    "a switch": lambda xp, t: xp.where(t < 2, 0.01, 0.1),
}


@pytest.mark.parametrize(
    "forcing", [pytest.param(name, marks=() if name == "daily" else pytest.mark.slow) for name in FORCINGS]
)
def test_a_rate_that_varies_with_time_has_no_bias(forcing):
    rate = FORCINGS[forcing]

    class Forced(Model):
        compartments = {"I_h": "ill", "R_h": "at home", "H_h": "in hospital"}
        infected = ("I_h",)

        def initial(self):
            return State(I_h=1e8)

        def rates(self, t, y):
            yield flow("I_h", "R_h", y.I_h / 7)
            yield flow("I_h", "H_h", rate(jnp, t) * y.I_h, counts="cases")

    def rates(t, y):
        return [-(1 / 7 + rate(np, t)) * y[0], rate(np, t) * y[0]]

    exact = solve_ivp(rates, (0, 5), [1e8, 0], rtol=1e-9, max_step=0.05).y[1, -1]
    study = {"model": Forced, "days": 5, "stochastic": {"replicates": 64}, "output": {"metrics": ["total_cases"]}}
    assert_mean(dengue_jax.sweep(study).total_cases, exact)
