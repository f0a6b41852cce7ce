"""Ordinary ways of writing a model each work, or are refused with the line and the remedy."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dengue_jax
from dengue_jax import Axis, InputError, Model, State, Status, compartment, counter, flow, parameter, pulse
from dengue_jax.core.system import as_system
from dengue_jax.errors import suggest
from dengue_jax.solve.lint.checks import check_model
from tests.own import Town, town_cases

CASES = town_cases(lambda t: 0, [], start=10)
PAIR = {"patches": 2, "travel": "random", "neighbours": 1}
ONLY_CASES = {"output": {"metrics": ["total_cases"]}}


def recovering(unit, value, rate):
    class Converted(Town):
        rate: float = parameter(value, unit=unit, doc="recovery")

        def rates(self, t, y):
            return self.flows(y, jnp.cos(t / 365) * 0, gamma=rate(self.rate))

    return as_system(Converted())


@pytest.mark.parametrize(
    ("unit", "value", "wrong", "right"),
    [
        ("1/year", 52.0, lambda x: x, lambda x: x / 365),
        ("per yr", 52.0, lambda x: 2 * x, lambda x: x * (0.5 / 365)),
        ("1/week", 1.0, lambda x: x * (1 + 0.1 * jnp.cos(1.0)), lambda x: x * (1 + 0.1 * jnp.cos(1.0)) / 7),
        ("weeks", 1.0, lambda x: 1 / x, lambda x: 1 / (7 * x)),
        ("month^-1", 4.0, lambda x: x + 0.01, lambda x: (x + 0.01) / 30.4),
    ],
)
def test_a_rate_in_another_unit_of_time_must_be_converted(unit, value, wrong, right):
    check_model(recovering(unit, value, right))
    with pytest.raises(InputError, match=r"line \d+: rate is in .* time is in days"):
        check_model(recovering(unit, value, wrong))


class Noisy(Town):
    def rates(self, t, y):
        return self.flows(y, np.random.lognormal())


class NoisyStart(Town):
    def initial(self):
        return super().initial() | {"I_m": np.random.default_rng().uniform()}


class Reserved(Town):
    shares: float = parameter(1.0, unit="1", doc="of something")


class Mistimed(Town):
    gap: float = parameter(1.0, unit="day", doc="between rounds")

    @pulse(start=0, interval="gap")
    def event(self, t, y):
        return State()


class Misshapen(Town):
    def initial(self):
        return State(S_h=jnp.ones(3), I_h=1.0, S_m=1.0)


class Delayed(Town):
    eip: float = parameter(10.0, unit="day", doc="in mosquitoes", domain="positive", role="delay")
    iip: float = parameter(5.0, unit="day", doc="in humans", domain="positive", role="delay")

    def onsets(self, y):
        return y.past.iip.I_m * y.past.iip.S_h

    def rates(self, t, y):
        per_pair = self.contact / self.N_h
        then = y.past.eip
        onsets = per_pair * self.onsets(y)
        maturing = per_pair * then.I_h * then.S_m * jnp.exp(-self.mu_m * self.eip)
        return self.flows(y) | {
            "I_h": onsets - self.gamma * y.I_h,
            "I_m": maturing - self.mu_m * y.I_m,
            "cases": onsets,
        }


class Ambiguous(Delayed):
    def onsets(self, y):
        return y.past.I_m * y.past.S_h


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Noisy, r"line \d+: the equations differ .* \[sample\]"),
        (NoisyStart, "the equations differ"),
        (Reserved, r'line \d+: "shares" is a reserved name'),
        (Mistimed, 'declare domain="positive"'),
        (Misshapen, "gives I_h the shape"),
        (Ambiguous, r"line \d+: there are several delays.* y.past.eip"),
    ],
)
def test_what_would_be_misread_is_refused(model, words):
    with pytest.raises(InputError, match=words):
        dengue_jax.sweep({"model": model})


@pytest.mark.slow
def test_each_of_two_delays_acts():
    """The values are SciPy's, by the method of steps."""
    study = {"model": Delayed, "set": {"contact": 0.25}, "grid": {"iip": [2, 5, 10]}}
    result = dengue_jax.sweep(study | {"output": {"metrics": ["peak", "peak_day"]}})
    assert result.peak_day.values.tolist() == [171, 192, 227]
    assert_allclose(result.peak, [3776.6, 3440.4, 2997.1], atol=0.06)


def tallying(name, declaration, rate):
    class Tallied(Town):
        compartments = Town.compartments | {name: declaration}

        def rates(self, t, y):
            rates = self.flows(y)
            return rates | {name: rate(rates.cases)}

    return Tallied


@pytest.mark.slow
def test_a_tally_named_as_people_is_refused_on_a_network_and_works_as_a_counter():
    undeclared = tallying("hospital_h", "admissions", lambda new: 0.05 * new)
    assert_allclose(dengue_jax.sweep({"model": undeclared} | ONLY_CASES).total_cases, CASES, rtol=1e-5)
    with pytest.raises(InputError, match=r'"hospital_h" ends in _h.* counter\('):
        dengue_jax.sweep({"model": undeclared, "network": PAIR})
    result = dengue_jax.sweep(
        {"model": tallying("hospital_h", counter("admissions"), lambda new: 0.05 * new), "network": PAIR}
    )
    assert_allclose([result.total_cases, result.total_hospital_h], [2 * CASES, 0.1 * CASES], rtol=1e-5)


@pytest.mark.parametrize("declaration", ["feeds back into nothing", compartment("declared", signed=True)])
def test_a_signed_state_may_be_negative(declaration):
    result = dengue_jax.sweep(
        {"model": tallying("net", declaration, lambda new: new - 200), "output": {"metrics": ["last_net", "R0"]}}
    )
    assert_allclose([result.last_net, result.R0], [CASES - 200 * 365, 2.016], rtol=1e-5)


@pytest.mark.slow
def test_a_model_in_fractions_is_as_accurate_and_as_strict_as_one_in_people():
    class Overdrawn(Town):
        doses: float = parameter(0.0, unit="1/day", doc="a share of everybody")

        def rates(self, t, y):
            rates = self.flows(y)
            return rates | {"S_h": rates.S_h - self.doses * self.N_h}

    study = {"model": Overdrawn, "set": {"N_h": 1, "N_m": 2}, "initial": {"I_h": 2e-4}}
    assert_allclose(dengue_jax.sweep(study | ONLY_CASES).total_cases, CASES / 5e4, rtol=1e-5)
    with pytest.warns(dengue_jax.DengueWarning, match="below zero"):
        result = dengue_jax.sweep(
            study | ONLY_CASES | {"days": 100, "initial": {"I_h": 1e-9}, "grid": {"doses": [0.0099, 0.01001]}}
        )
    assert result.status.values.tolist() == [Status.ok, Status.negative]


def test_the_hint_is_the_name_that_one_slip_explains():
    for known in (["beta_mh", "beta_hm"], ["beta_hm", "beta_mh"]):
        assert "beta_hm" in suggest("beta_hn", known) and "beta_mh" in suggest("beta_nh", known)


def test_an_initial_state_that_adds_people_is_warned_of():
    with pytest.warns(dengue_jax.DengueWarning, match="start at 70,000 people, but N_h = 50,000"):
        dengue_jax.sweep({"model": Town, "initial": {"R_h": 20_000}} | ONLY_CASES)


@pytest.mark.parametrize(("own", "wanted"), [("spray_start", "spray_kill"), ("import_day", "import_cases")])
def test_a_model_that_takes_a_name_of_an_intervention_keeps_it_and_is_told_what_it_loses(own, wanted):
    namespace = {own: parameter(3.0, unit="day", doc="the model's own"), "__annotations__": {own: float}}
    study = {"model": type("Owner", (Town,), namespace)} | ONLY_CASES
    with pytest.raises(InputError, match=f'sets "{wanted}", but Owner has its own "{own}".*Rename "{own}"'):
        dengue_jax.sweep(study | {"set": {wanted: 0.5}})
    with warnings.catch_warnings(action="error"):
        assert_allclose(dengue_jax.sweep(study | {"set": {own: 4}}).total_cases, CASES, rtol=1e-5)


SHARES = np.array([0.5, 0.3, 0.2])


def triaged(shares=1, into=None):
    class Triage(Model):
        compartments = {"I_h": "ill", "R_h": compartment("admitted", axes=Axis("ward", ["a", "b", "c"]))}
        infected = ("I_h",)

        def initial(self):
            return State(I_h=90.0)

        def rates(self, t, y):
            yield flow("I_h", "R_h", 0.1 * y.I_h * shares, into=into, counts="cases")

    return Triage()


def test_a_flow_that_would_arrive_once_in_each_element_of_its_target_is_warned_of():
    with pytest.warns(dengue_jax.DengueWarning, match=r"leaves I_h arrives in 3 elements of R_h.*rate \* shares"):
        check_model(as_system(triaged()))
    with warnings.catch_warnings(action="error"):
        run = dengue_jax.simulate(triaged(SHARES), metrics=[])
    assert_allclose(run.R_h[-1], 90 * SHARES, rtol=1e-5)


def test_a_stochastic_run_refuses_to_split_an_individual_and_the_remedy_is_multinomial():
    study = {"days": 200, "stochastic": {"replicates": 4000}, "output": {"series": ["R_h"], "every": 200}}
    with pytest.raises(InputError, match=r"Triage.rates: `into` sends fractions .* to R_h.*rate \* shares"):
        dengue_jax.sweep(study | {"model": triaged(into=lambda moved: moved * SHARES)})
    admitted = dengue_jax.sweep(study | {"model": triaged(SHARES)}).R_h.isel(time=-1)
    assert_allclose(admitted.mean("replicate"), 90 * SHARES, rtol=0.015)
    assert_allclose(admitted.var("replicate"), 90 * SHARES * (1 - SHARES), rtol=0.1)


class Fogged(Town):
    kill: float = parameter(0.5, unit="1", doc="share killed", domain="probability")

    @pulse(start=30, interval=30, count=3, strength="kill")
    def spray(self, t, y):
        return State(S_m=(1 - self.kill) * y.S_m, I_m=(1 - self.kill) * y.I_m)


def test_a_price_of_an_event_named_like_the_added_spraying_is_the_models_and_warns_if_both_act():
    study = {"model": Fogged, "economics": {"costs": {"spray": 1000}, "discount": 0}}
    study |= {"output": {"metrics": ["total_cost"]}}
    with warnings.catch_warnings(action="error"):
        assert dengue_jax.sweep(study).total_cost == 3000
    with pytest.warns(dengue_jax.DengueWarning, match='"spray" names both an event of Fogged'):
        assert dengue_jax.sweep(study | {"set": {"spray_kill": 0.2, "spray_count": 5}}).total_cost == 3000


@pytest.mark.slow
def test_the_remedy_for_fractions_works_from_a_source_with_an_axis():
    age, ward = Axis("age", ["young", "old"]), Axis("ward", ["a", "b", "c"])

    class ByAge(Model):
        compartments = {"I_h": compartment("ill", axes=age), "R_h": compartment("admitted", axes=(age, ward))}
        infected = ("I_h",)

        def initial(self):
            return State(I_h=jnp.array([90.0, 30.0]))

        def rates(self, t, y):
            yield flow("I_h", "R_h", 0.1 * y.I_h * SHARES[:, None], into=jnp.transpose, counts="cases")

    study = {
        "model": ByAge,
        "days": 200,
        "stochastic": {"replicates": 4000},
        "output": {"series": ["R_h"], "every": 200},
    }
    admitted = dengue_jax.sweep(study).R_h.isel(time=-1).mean("replicate")
    assert_allclose(admitted.transpose("age", "ward"), np.outer([90, 30], SHARES), rtol=0.025)
