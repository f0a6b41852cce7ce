"""Sensitivity indices, against closed forms, SALib and SciPy."""

import numpy as np
import pytest
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol
from scipy import stats

import dengue_jax
from dengue_jax import DengueWarning, InputError, Model, State, counter, parameter
from dengue_jax.analysis.sensitivity.methods import (
    SaltelliDesign,
    elementary_effects,
    morris_trajectories,
    partial_rank_correlation,
    sobol_indices,
)
from dengue_jax.analysis.sensitivity.streaming import GroupSums, Screen
from dengue_jax.analysis.sensitivity.table import OutputTable, warn_if_unranked
from dengue_jax.errors import collecting_warnings
from dengue_jax.study.design import UnitSample
from dengue_jax.study.schema import Range
from tests.oracles import SIR_SI
from tests.studies import OUTPUT

pytestmark = pytest.mark.filterwarnings("ignore::dengue_jax.DengueWarning")

CIRCLE = [-np.pi, np.pi]
UNIT = [0.0, 1.0]
# The names of the shared compilation.
RANGES = {
    "beta_mh": {"from": 0.1, "to": 1.0, "scale": "log"},
    "beta_hm": [0.1, 1.0],
    "eta": [0.07, 0.25],
    "mu_m": [0.03, 0.12],
    "seasonality": [0.0, 0.5],
    "biting": [0.25, 0.4],
    "I_h": [1.0, 20.0],
}


def ishigami(x):
    return np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])


def sobol(function, spans, count, second_order=False, chunk=10**9):
    """The indices of `function`, its values, and the warnings."""
    ranges = {f"x{i}": Range.model_validate(span) for i, span in enumerate(spans)}
    design = SaltelliDesign(UnitSample("sobol", count, 2 * len(spans), 0), ranges, (), second_order)
    chunks = [
        {"y": function(np.array(list(design.rows(start, min(start + chunk, design.count)).values())))}
        for start in range(0, design.count, chunk)
    ]
    table = OutputTable({"y": {}})
    screen = Screen(len(spans), 1, 1e-9)
    with collecting_warnings() as messages:
        indices = sobol_indices(table.in_groups(chunks, design.runs_per_sample), screen, GroupSums(count, 1, 0))
        table.warn_of_gaps(screen)
        result = table.dataset(indices, list(ranges), {})
        warn_if_unranked(result, "ST")
    return result.sel(metric="y"), np.concatenate([part["y"] for part in chunks]), " ".join(messages)


def salib_problem(size):
    return {"num_vars": size, "names": [f"x{i}" for i in range(size)], "bounds": [UNIT] * size}


def plain_prcc(inputs, output):
    x = stats.rankdata(inputs, axis=0)
    y = stats.rankdata(output)
    indices = []
    for i in range(x.shape[1]):
        others = np.column_stack([np.ones(len(x)), np.delete(x, i, 1)])
        left = [v - others @ np.linalg.lstsq(others, v)[0] for v in (x[:, i], y)]
        indices.append(stats.pearsonr(*left).statistic)
    return indices


def analyse(**keys):
    return dengue_jax.sensitivity({"model": "sir_si", "sensitivity": {"ranges": RANGES, **keys}, "output": OUTPUT})


def test_ishigami_has_its_closed_form():
    indices, _, messages = sobol(ishigami, [CIRCLE] * 3, 2**15, second_order=True)
    one = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2
    two = 49 / 8
    both = 0.01 * np.pi**8 * 8 / 225
    whole = one + two + both
    np.testing.assert_allclose(indices.S1, np.array([one, two, 0]) / whole, atol=0.005)
    np.testing.assert_allclose(indices.ST, np.array([one + both, two, both]) / whole, atol=0.005)
    np.testing.assert_allclose(indices.S2.values[np.triu_indices(3, 1)], [0, both / whole, 0], atol=0.005)
    assert not messages


def test_the_g_function_has_its_closed_form():
    a = np.array([0, 1, 4.5, 9, 99, 99])
    indices, *_ = sobol(lambda x: ((np.abs(4 * x.T - 2) + a) / (1 + a)).prod(1), [UNIT] * 6, 2**14)
    parts = 1 / (3 * (1 + a) ** 2)
    whole = (1 + parts).prod() - 1
    np.testing.assert_allclose(indices.S1, parts / whole, atol=0.005)
    np.testing.assert_allclose(indices.ST, parts * (whole + 1) / (1 + parts) / whole, atol=0.005)


def test_a_log_range_is_uniform_in_the_logarithm():
    spans = [{"from": 1.0, "to": float(np.exp(2)), "scale": "log"}, UNIT]
    indices, *_ = sobol(lambda x: np.log(x[0]) + x[1], spans, 4096)
    np.testing.assert_allclose(indices.ST, [0.8, 0.2], atol=0.002)


def test_sobol_agrees_with_salib_on_the_same_samples():
    indices, values, _ = sobol(ishigami, [CIRCLE] * 3, 1024, second_order=True)
    theirs = salib_sobol.analyze(salib_problem(3), values, num_resamples=400, seed=1)
    upper = np.triu_indices(3, 1)
    for name, where in (("S1", ...), ("ST", ...), ("S2", upper)):
        np.testing.assert_allclose(indices[name].values[where], theirs[name][where], atol=1e-12)
        np.testing.assert_allclose(indices[f"{name}_conf"].values[where], theirs[f"{name}_conf"][where], rtol=0.25)


def test_morris_agrees_with_salib_on_the_same_samples():
    trajectories = morris_trajectories(200, 4, 4, 0)
    values = ishigami(2 * np.pi * trajectories.T - 3)
    blocks = np.array_split(values[..., None], 3, axis=1)
    indices = elementary_effects(blocks, trajectories, Screen(4, 1, 1e-9), GroupSums(200, 1, 0))
    theirs = salib_morris.analyze(salib_problem(4), trajectories.reshape(-1, 4), values.T.ravel(), seed=1)
    for name in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(indices[name][:, 0], theirs[name], atol=1e-10)
        assert indices[name][3, 0] == 0
    np.testing.assert_allclose(indices["mu_star_conf"][:, 0], theirs["mu_star_conf"], rtol=0.35)


def test_chunks_that_split_base_samples_give_the_same_indices():
    whole, parts = (sobol(ishigami, [CIRCLE] * 3, 512, True, chunk)[0] for chunk in (10**9, 101))
    for name in ("S1", "ST", "S2"):
        np.testing.assert_allclose(parts[name], whole[name], atol=1e-12)


def test_a_parameter_whose_only_effect_is_solver_noise_gets_exactly_zero():
    indices, *_ = sobol(lambda x: (20 + ishigami(x)) * (1 + 1e-11 * x[3]), [CIRCLE] * 4, 256, True)
    idle = indices.sel(parameter="x3")
    assert idle.S1 == idle.ST == idle.ST_conf == 0
    assert (idle.S2[:3] == 0).all()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: 5 + 1e-12 * x[0], "y is constant"),
        (lambda x: 0 * x[0], "y is constant"),
        (lambda x: np.where(x[0] > 0.7, np.nan, x[1]), "too many to leave out"),
        (lambda x: np.nan * x[0], "y is missing in 100%"),
    ],
)
def test_a_constant_or_often_missing_output_is_named_and_has_no_indices(function, words):
    indices, _, messages = sobol(function, [UNIT] * 2, 256)
    assert words in messages
    assert indices.S1.isnull().all() and indices.ST.isnull().all()


def test_a_few_failed_runs_are_left_out_and_named():
    indices, _, messages = sobol(lambda x: np.where(x[2] > 0.99, np.nan, 2 * x[0] + x[1]), [UNIT] * 3, 4096)
    assert "y is missing in" in messages and "leave those out" in messages
    np.testing.assert_allclose(indices.ST, [0.8, 0.2, 0], atol=0.01)


@pytest.mark.parametrize("count", [2, 16])
def test_it_says_when_the_sample_is_too_small_to_rank(count):
    assert "too small to rank the parameters for y" in sobol(ishigami, [CIRCLE] * 3, count)[2]


def test_prcc_in_blocks_agrees_with_scipy_with_ties():
    x = np.random.default_rng(0).random((500, 4))
    x[:, 2] = np.floor(4 * x[:, 2])
    y = np.round(np.exp(3 * x[:, :1]) - 5 * x[:, 1:2] * x[:, 2:3])
    blocks = zip(np.array_split(x, 7), np.array_split(y, 7), strict=True)
    indices = partial_rank_correlation((x, y), blocks, Screen(4, 1, 1e-9))
    np.testing.assert_allclose(indices["prcc"][:, 0], plain_prcc(x, y[:, 0]), atol=1e-8)


def test_a_study_gives_sobol_indices_for_metrics_and_over_time():
    with pytest.warns(DengueWarning, match="cases is constant at 1 of its 74 points"):
        indices = analyse(count=128)

    def r0(x):
        beta_mh, beta_hm, eta, mu_m, _, biting, _ = x
        return 3 * biting**2 * beta_mh * beta_hm / (mu_m * (eta + SIR_SI["mu_h"]))

    np.testing.assert_allclose(indices.ST.sel(metric="R0"), sobol(r0, list(RANGES.values()), 128)[0].ST, atol=1e-8)
    assert (indices.ST.sel(metric="R0", parameter=["seasonality", "I_h"]) == 0).all()
    np.testing.assert_allclose(indices.ST_cases.sel(time=365), indices.ST.sel(metric="total_cases"), atol=1e-9)
    first_day = indices.ST_I_h.sel(time=0)
    assert list(first_day.parameter[first_day != 0].values) == ["I_h"]


def test_morris_on_a_study_has_the_signs_of_r0():
    effects = analyse(method="morris", count=20).mu.sel(metric="R0")
    assert list(np.sign(effects.values)) == [1, 1, -1, -1, 0, 1, 0]


def test_prcc_of_a_study_and_of_a_finished_sweep_agree_with_scipy(tmp_path, cli):
    study = {"model": "sir_si", "sample": {"method": "lhs", "count": 200, "ranges": RANGES}, "output": OUTPUT}
    runs = dengue_jax.sweep(study, tmp_path / "runs.nc")
    runs = runs.transpose("time", ...)
    inputs = np.column_stack([runs["initial_I_h" if name == "I_h" else name] for name in RANGES])
    for indices in (
        analyse(method="prcc", count=200),
        dengue_jax.sensitivity(tmp_path / "runs.nc"),
        dengue_jax.sensitivity(runs),
    ):
        names = [name.removeprefix("initial_") for name in indices.parameter.values]
        indices = indices.assign_coords(parameter=names).sel(parameter=list(RANGES))
        np.testing.assert_allclose(indices.prcc.sel(metric="peak"), plain_prcc(inputs, runs.peak), atol=1e-6)
        np.testing.assert_allclose(indices.prcc_I_h.sel(time=30), plain_prcc(inputs, runs.I_h.sel(time=30)), atol=1e-6)
    printed = cli("sensitivity", tmp_path / "runs.nc", "-o", tmp_path / "indices.nc").stdout
    assert "matters most for cases by the last day (total_cases)" in printed
    with pytest.raises(InputError, match="prcc only"):
        dengue_jax.sensitivity(runs, method="sobol")


def test_failed_runs_of_a_sweep_are_counted_and_give_no_indices():
    study = {"model": "sir_si", "sample": {"count": 64, "ranges": RANGES}, "output": OUTPUT}
    runs = dengue_jax.sweep(study)
    failing = runs.eta > 0.16
    runs = runs.where(~failing).assign(status=failing.astype("int8"))
    with pytest.warns(DengueWarning, match="32 of the sweep's 64 runs failed"):
        indices = dengue_jax.sensitivity(runs)
    assert indices.prcc.isnull().all()


@pytest.mark.slow
def test_elasticities_of_r0_have_their_closed_form():
    study = {
        "model": "sir_si",
        "days": 20,
        "sensitivity": {"method": "elasticity", "parameters": ["mu_m", "biting", "eta", "beta_mh"]},
        "output": {"metrics": ["R0", "peak_day"]},
    }
    with pytest.warns(DengueWarning, match="peak_day: these move in whole steps"):
        indices = dengue_jax.sensitivity(study).elasticity
    recovery = -SIR_SI["eta"] / (SIR_SI["eta"] + SIR_SI["mu_h"])
    np.testing.assert_allclose(indices.sel(metric="R0"), [-1, 2, recovery, 1], atol=1e-9)
    assert indices.sel(metric="peak_day").isnull().all()


class Recovery(Model):
    """One person's chance of being ill decays, so the days ill add up to 1 / gamma."""

    gamma: float = parameter(1.0, unit="1/day", doc="recovery rate")

    compartments = {"S_h": "people", "I_h": "ill", "days_ill": counter("days ill", unit="day")}
    infected = ("I_h",)

    def initial(self):
        return State(S_h=100.0, I_h=1.0)

    def rates(self, t, y):
        return State(S_h=self.gamma * y.I_h, I_h=-self.gamma * y.I_h, days_ill=y.I_h, cases=0 * y.I_h)


def test_a_smooth_metric_in_days_has_an_elasticity():
    study = {"model": Recovery, "days": 30, "output": {"metrics": ["total_days_ill"]}}
    elasticity = dengue_jax.sensitivity(study, method="elasticity").elasticity
    np.testing.assert_allclose(elasticity.sel(metric="total_days_ill", parameter="gamma"), -1, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensitivity": {}}, "needs ranges"),
        ({"sensitivity": {"ranges": {"eta": [0.1, 0.1]}}}, "is one value"),
        ({"sensitivity": {"ranges": {"beta_mh": [0.1, 2]}}}, "beta_mh"),
        (
            {"weather": {"temperature": 25}, "sensitivity": {"method": "elasticity", "parameters": "biting"}},
            r"biting is set by \[weather\]",
        ),
    ],
)
def test_a_study_that_cannot_be_analysed_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        dengue_jax.sensitivity({"model": "sir_si", **keys})
