"""Weather, against the curves' printed values and SciPy stepping a day at a time. The weather is synthetic."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import odeint

import dengue_jax
from dengue_jax import DengueWarning, InputError
from dengue_jax.core.system import as_system
from dengue_jax.core.traits import CURVES
from tests.oracles import SIR_SI
from tests.studies import assert_states, write_table

pytestmark = pytest.mark.filterwarnings("ignore:.*taken as missing")

DAYS = 60
LEAD = 20
RECORD = 100
DATES = np.datetime64("2020-01-01") + np.arange(RECORD)
_generator = np.random.default_rng(0)
HEAT = np.round(25 + 3 * np.sin(np.arange(RECORD) / 9) + _generator.normal(0, 1, RECORD), 1)
RAIN = np.round(_generator.exponential(12, RECORD) * (_generator.random(RECORD) < 0.4), 1)
RECOVERY = np.round(_generator.uniform(0.1, 0.2, RECORD), 3)
STATES = ["S_h", "I_h", "R_h", "S_m", "I_m", "cases"]
EDGES = [9.16, 10.5, 10.68, 12, 12.22, 12.286, 12.4, 13.35, 17.05, 26.1, 32, 32.461, 32.5, 33.4, 35.83, 36]
EDGES += [37.46, 37.73, 40.08, 45.9]


def study(folder, heat=HEAT, **weather):
    cells = ["" if np.isnan(value) else value for value in heat]
    columns = {"date": DATES, "temperature": cells, "rain": RAIN, "recovery": RECOVERY}
    keys = {"file": str(write_table(folder / "weather.csv", columns)), "start": str(DATES[LEAD]), "rain_unit": "mm"}
    return {"model": "sir_si", "days": DAYS, "weather": keys | weather}


def load_system(source):
    return as_system(dengue_jax.load_model(source))


def traits(T):
    """Liu-Helmersson's biting, transmission to humans and to mosquitoes, and mortality, from 12.4 to 32 °C."""
    assert 12.4 <= T <= 32
    return (
        0.0043 * T + 0.0943,
        0.001044 * T * (T - 12.286) * np.sqrt(32.461 - T),
        0.0729 * T - 0.9037 if T <= 26.1 else 1,
        np.polyval([3.809e-6, -3.408e-4, 0.01116, -0.1590, 0.8692], T),
    )


def r0(T):
    biting, to_human, to_mosquito, death = traits(T)
    return 3 * biting**2 * to_human * to_mosquito / (death * (SIR_SI["eta"] + SIR_SI["mu_h"]))


def breeding(effect):
    recent = np.array([RAIN[day - 13 : day + 1].mean() for day in range(13, RECORD)])
    wet = recent / (recent + RAIN.mean())
    return 1 + effect * (wet[LEAD - 13 :][:DAYS] / wet.mean() - 1)


def day_by_day(heat, factors=(1,) * DAYS, recovery=(SIR_SI["eta"],) * DAYS):
    def field(y, t, biting, to_human, to_mosquito, death, factor, eta):
        S, I_h, R, U, V, _ = y
        people = SIR_SI["N_h"]
        mu = SIR_SI["mu_h"]
        new = biting * to_human * V * S / people
        bitten = biting * to_mosquito * I_h * U / people
        humans = [mu * (people - S) - new, new - (eta + mu) * I_h, eta * I_h - mu * R]
        return [*humans, death * (SIR_SI["N_m"] * factor - U) - bitten, bitten - death * V, new]

    states = [[111991, 9, 0, 335700, 1000, 0]]
    for T, factor, eta in zip(heat, factors, recovery, strict=True):
        states.append(odeint(field, states[-1], [0, 1], (*traits(T), factor, eta), rtol=1e-11, atol=1e-9)[1])
    return dict(zip(STATES, np.transpose(states), strict=True))


def test_liu_helmerssons_biting_keeps_rising_above_32_degrees():
    T = np.array([12.3, 12.4, 32, 32.2, 40])
    np.testing.assert_allclose(CURVES["liu-helmersson"](T).biting, [0, *(0.0043 * T[1:] + 0.0943)])


def test_the_curves_have_their_printed_values_at_25_degrees():
    np.testing.assert_allclose(CURVES["liu-helmersson"](25.0), [0.2018, 0.9064, 0.9188, 11.96, 0.03209], rtol=4e-4)
    briere = [(2.02e-4, 13.35, 40.08), (8.49e-4, 17.05, 35.83), (4.91e-4, 12.22, 37.46), (6.65e-5, 10.68, 45.9)]
    *chances, rate = (c * 25 * (25 - low) * (high - 25) ** 0.5 for c, low, high in briere)
    np.testing.assert_allclose(CURVES["mordecai"](25.0), [*chances, 1 / rate, 1 / (0.148 * 15.84 * 12.73)])


@pytest.mark.slow
@pytest.mark.parametrize("curves", CURVES)
def test_what_temperature_drives_has_finite_values_and_gradients_everywhere(curves):
    names = ["sir_si", "sir_uv", "ir", "seir_sei", "seir_delay", "aquatic", "communities"]
    systems = [load_system(name).base for name in names]

    def driven(T):
        found = CURVES[curves](T)
        values = [*found, *(x for system in systems for x in system.at_temperature(found).values())]
        return jnp.concatenate([jnp.ravel(x) for x in values])

    beside = [np.nextafter(EDGES, -np.inf), EDGES, np.nextafter(EDGES, np.inf)]
    T = np.concatenate([np.linspace(-40, 60, 2001), *beside])
    values, *slopes = jax.jit(jax.vmap(lambda T: (driven(T), jax.jacfwd(driven)(T), jax.jacrev(driven)(T))))(T)
    assert np.isfinite(values).all() and np.isfinite(slopes).all()
    values = np.asarray(values)
    assert (values >= 0).all() and (values[T < 12, :3] == 0).all() and (values[T > 41, 1:3] == 0).all()


@pytest.mark.slow
def test_temperature_rain_and_a_column_drive_a_run_as_in_scipy(tmp_path):
    keys = study(tmp_path, columns={"eta": "recovery"}, temperature=True, rain=True)
    grid = {"warming": [-3, 1.5], "rain_effect": [0, 1]}
    result = dengue_jax.sweep(keys | {"grid": grid, "output": {"metrics": ["peak"], "series": STATES}})
    heat = HEAT[LEAD:][:DAYS]
    recovery = RECOVERY[LEAD:][:DAYS]
    for warming in grid["warming"]:
        for effect in grid["rain_effect"]:
            run = result.sel(warming=warming, rain_effect=effect)
            assert_states(run, day_by_day(heat + warming, breeding(effect), recovery))

    mean = load_system(keys).replace(warming=1.5).unforced()  # the model whose R0 is reported
    wanted = [*traits(heat.mean() + 1.5), recovery.mean(), SIR_SI["N_m"] * breeding(0.5).mean()]
    found = [mean.value(name) for name in ("biting", "beta_mh", "beta_hm", "mu_m", "eta", "N_m")]
    np.testing.assert_allclose(found, wanted, rtol=1e-9)


@pytest.mark.slow
def test_a_constant_temperature_can_be_swept():
    grid = {"temperature": [5, 18, 28, 45], "warming": [0, 2]}
    output = {"metrics": ["R0", "total_cases"]}
    result = dengue_jax.sweep({"model": "sir_si", "days": DAYS, "weather": {}, "grid": grid, "output": output})
    for T, warming in ((18, 0), (28, 2)):
        run = result.sel(temperature=T, warming=warming)
        assert float(run.R0) == pytest.approx(r0(T + warming), rel=1e-9)
        assert float(run.total_cases) == pytest.approx(day_by_day([T + warming] * DAYS)["cases"][-1], rel=1e-5)
    lifeless = result.sel(temperature=[5, 45])
    assert (lifeless.R0 == 0).all() and (lifeless.total_cases == 0).all()


@pytest.mark.slow
def test_like_patches_in_one_weather_each_follow_the_single_run(tmp_path):
    output = {"metrics": ["total_cases"], "series": ["I_h", "I_h_total"]}
    result = dengue_jax.sweep(
        study(tmp_path) | {"network": {"patches": 2, "travel": "random", "neighbours": 1}, "output": output}
    )
    wanted = day_by_day(HEAT[LEAD:][:DAYS], breeding(0.5))["I_h"]
    assert_states(result.isel(patch=1), {"I_h": wanted, "I_h_total": 2 * wanted})


def test_a_short_gap_is_filled_with_a_note(tmp_path):
    heat = HEAT.copy()
    heat[30:33] = np.nan
    with pytest.warns(DengueWarning, match="3 missing days of temperature are filled"):
        system = load_system(study(tmp_path, heat, rain=False))
    halfway = traits((HEAT[29] + HEAT[33]) / 2)[0]
    assert float(system.piece(31.5 - LEAD).value("biting")) == pytest.approx(halfway)


def test_columns_alone_leave_the_other_parameters_to_the_user(tmp_path):
    keys = study(tmp_path, columns={"eta": "recovery"}, rain=False) | {"set": {"biting": 0.4}}
    today = load_system(keys).piece(2.5)
    assert (today.value("biting"), today.value("eta")) == (0.4, RECOVERY[LEAD + 2])


@pytest.mark.parametrize(
    ("weather", "keys", "words"),
    [
        ({}, {"days": RECORD - LEAD + 1}, "does not cover the run"),
        ({"start": "2019-12-31"}, {}, "does not cover the run"),
        ({"heat": np.where(abs(np.arange(RECORD) - 40) < 8, np.nan, HEAT)}, {}, "only gaps of up to 14 days"),
        ({}, {"set": {"biting": 0.3}}, "which drives it"),
        ({"drives": ["bitting"]}, {}, 'Did you mean "biting"'),
        ({"drives": ["biting"], "rain": "rain"}, {}, "rain drives no parameter"),
        ({"columns": {"beta_mh": "temperature"}}, {}, "beta_mh"),
        ({"columns": {"N_h": "recovery"}}, {}, "cannot vary in time"),
    ],
)
def test_weather_that_cannot_drive_the_run_is_refused(tmp_path, weather, keys, words):
    with pytest.raises(InputError, match=words):
        dengue_jax.load_model(study(tmp_path, **weather) | keys)


def test_semarang_weather_is_read_with_no_options(data):
    weather = {"file": str(data / "semarang-bmkg-daily" / "Semarang.csv")}
    system = load_system({"model": "sir_si", "weather": weather})
    assert float(system.piece(1.5).value("biting")) == pytest.approx(traits(25.7)[0])


@pytest.mark.slow
@pytest.mark.parametrize("outer", ["constant temperature", "table"])
def test_steps_end_where_an_inner_table_changes_though_the_outer_one_does_not(tmp_path, outer):
    keys = study(tmp_path, temperature=25.0) if outer != "table" else study(tmp_path)
    if outer == "table":
        (tmp_path / "eta.csv").write_text("date,eta\n2020-01-01,0.1\n2020-02-20,0.2\n")
        keys["tables"] = {"eta": {"file": str(tmp_path / "eta.csv")}}
    model = dengue_jax.load_model(keys)
    found, exact = (
        dengue_jax.simulate(model, DAYS, metrics=[], series="S_m", solver=solver).S_m
        for solver in (None, dengue_jax.Solver(method="rk4", dt=1 / 16))  # whose steps end on every day
    )
    np.testing.assert_allclose(found, exact, rtol=1e-6)


# Without travel, each patch with weather of its own is the one-patch run in that weather.
APART = {"travel": "random", "neighbours": 1, "rate": 0}
BY_PATCH = {"model": "seir_sei", "output": {"metrics": ["total_cases", "R0"]}}
YEAR = np.arange(365)


def by_patch(keys):
    return dengue_jax.sweep(keys | {"output": BY_PATCH["output"] | {"per_patch": True}})


@pytest.mark.slow
def test_a_column_gives_each_patch_a_constant_temperature(tmp_path):
    network = APART | {
        "patches": write_table(tmp_path / "p.csv", {"patch": ["coast", "hills"], "temperature": [29, 21]})
    }
    result = by_patch(BY_PATCH | {"network": network, "weather": {}})
    alone = dengue_jax.sweep(BY_PATCH | {"weather": {}, "grid": {"temperature": [29, 21]}})
    np.testing.assert_allclose([*result.patch_total_cases, result.R0], [*alone.total_cases, alone.R0.max()], rtol=1e-5)
    with pytest.raises(dengue_jax.InputError, match=r"only with a \[weather\]"):
        dengue_jax.sweep(BY_PATCH | {"network": network})


@pytest.mark.slow
def test_a_table_with_a_column_of_places_gives_each_its_own_days(tmp_path):
    table = {
        "place": np.repeat(["hills", "elsewhere", "coast"], 365),
        "date": np.tile(np.datetime64("2021-01-01") + YEAR, 3),
        "temperature": np.concatenate([17 + YEAR % 3, 0 * YEAR, 27 + YEAR % 4]),
        "rain_mm": np.concatenate([YEAR % 30, YEAR % 2, YEAR // 50]),
    }
    file = write_table(tmp_path / "w.csv", table)
    network = APART | {"patches": write_table(tmp_path / "p.csv", {"patch": ["coast", "hills"]})}
    keys = BY_PATCH | {"network": network, "weather": {"file": file, "patch": "place"}}
    alone = [
        dengue_jax.sweep(BY_PATCH | {"weather": {"file": file, "where": {"place": x}}}) for x in ("coast", "hills")
    ]
    result = by_patch(keys)
    np.testing.assert_allclose(
        [*result.patch_total_cases, result.R0], [*(x.total_cases for x in alone), alone[0].R0], rtol=1e-5
    )
    write_table(tmp_path / "p.csv", {"patch": ["coast", "hill"]})
    with pytest.raises(dengue_jax.InputError, match='for the patch "hill". Did you mean "hills"'):
        dengue_jax.sweep(keys)
