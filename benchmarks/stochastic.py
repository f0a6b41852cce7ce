"""`[stochastic]`: one imported case in `sir_si`, against Numba's binomial chains and rebop's exact events."""

import math
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.harness import best_times, configure_jax, format_rate, measure_process, print_table, python_call
from benchmarks.problem import StudyKeys
from dengue_jax.limits import cores

if TYPE_CHECKING:
    from benchmarks.rivals.numba_stochastic import Town

DAYS = 365
MINOR = 100  # the most cases of a run that is not an outbreak
DYING = 0.05  # a beta_mh at which R0 is below 1
JOB = {"N_h": 112000, "N_m": 336000, "beta_mh": 0.5, "beta_hm": 0.5, "mu_m": 0.1}
OURS = "dengue-jax"
EXACT = "rebop, exact"


def _study(replicates: int, days: int = DAYS, **changes: float) -> StudyKeys:
    values = JOB | changes
    return {
        "model": "sir_si",
        "days": days,
        "set": values,
        "initial": {"I_h": 1, "I_m": 0, "S_m": values["N_m"]},
        "stochastic": {"replicates": replicates, "seed": 0},
        "output": {"metrics": ["total_cases"]},
    }


def _ours(replicates: int, days: int = DAYS, **changes: float) -> np.ndarray:
    import dengue_jax

    return dengue_jax.sweep(_study(replicates, days, **changes)).total_cases.values.ravel()


def _rebop(town: "Town", replicates: int) -> np.ndarray:
    import rebop

    model = rebop.Gillespie()
    rng = np.random.default_rng(0)
    model.add_reaction(town.mu_m * town.N_m, [], ["S_m"])
    model.add_reaction(town.mu_m, ["S_m"], [])
    model.add_reaction(town.mu_m, ["I_m"], [])
    model.add_reaction(town.biting * town.beta_hm / town.N_h, ["S_m", "I_h"], ["I_m", "I_h"])
    model.add_reaction(town.biting * town.beta_mh / town.N_h, ["S_h", "I_m"], ["I_h", "I_m", "cases"])
    model.add_reaction(town.eta, ["I_h"], ["R_h"])
    model.add_reaction(town.mu_h, ["I_h"], ["S_h"])
    model.add_reaction(town.mu_h, ["R_h"], ["S_h"])
    start = {"S_h": town.N_h - 1, "I_h": 1, "S_m": town.N_m}
    runs = (model.run(start, DAYS, 1, rng=rng, var_names=["cases"]) for _ in range(replicates))
    return np.array([run.cases.values[-1] for run in runs])


def _race(town: "Town", replicates: int, exact: int, repeats: int) -> dict[str, tuple[np.ndarray, list[str]]]:
    """Each contender's cases, and the cells that give its speed."""
    from benchmarks.rivals.numba_stochastic import total_cases

    calls: dict[str, Callable[[], np.ndarray]] = {
        f"Numba chain, step {step}": partial(total_cases, town, replicates // fewer, DAYS, steps, False)
        for step, steps, fewer in (("1", 1, 1), ("1/4", 4, 2), ("1/16", 16, 4))
    }
    calls["Numba split, step 1"] = partial(total_cases, town, replicates, DAYS, 1, True)
    if find_spec("rebop"):
        calls[EXACT] = partial(_rebop, town, exact)
        _rebop(town._replace(N_h=1, N_m=1), 1)
    calls[OURS] = partial(_ours, replicates, DAYS, **town._asdict())
    total_cases(town, 1, DAYS, 1, True)  # compiling is not timed
    cases = {OURS: calls[OURS]()}

    def keep(name: str) -> None:
        cases[name] = calls[name]()

    times = best_times({name: partial(keep, name) for name in calls}, repeats)
    rates = {name: len(cases[name]) / times[name] * (cores() if name == EXACT else 1) for name in calls}
    return {
        name: (cases[name], [f"{len(cases[name]):,}", format_rate(rate), f"{rates[OURS] / rate:,.2f}"])
        for name, rate in rates.items()
    }


def _print_race(rows: list[list[str]], last: str) -> None:
    print_table(["contender", "replicates timed", "replicates/s", f"{OURS} / this", last], rows)
    if find_spec("rebop"):
        print(f"\nrebop ran on one core, and its rate is multiplied by {cores()}. It does not stop at extinction.")
    else:
        print("\nrebop is skipped: it is not installed, and needs Python 3.12 or later.")


def _mean(values: np.ndarray) -> tuple[float, float]:
    """The mean and its standard error."""
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def city(quick: bool) -> None:
    from benchmarks.rivals.numba_stochastic import Town

    town = Town()
    Rh = town.biting * town.beta_hm * town.N_m / town.N_h / (town.eta + town.mu_h)
    Rv = town.biting * town.beta_mh / town.mu_m
    closed_form = (1 + Rv) / (Rv * (1 + Rh))
    race = _race(town, 4_000, 1, 1) if quick else _race(town, 20_000, 1, 5)
    our_share, our_error = _mean(race[OURS][0] <= MINOR)
    rows = []
    for name, (cases, speed) in race.items():
        if name == EXACT:
            rows.append([name, *speed, "too few runs"])
            continue
        share, error = _mean(cases <= MINOR)
        gap = abs(abs(share - closed_form) - abs(our_share - closed_form))
        level = name != OURS and gap <= 2 * math.hypot(error, our_error)
        rows.append([f"{name}, level bias" if level else name, *speed, f"{share - closed_form:+.4f} ± {error:.4f}"])
    print(
        f"\nOne case among {town.N_h:,} people, for {DAYS} days. Bias is the share of runs with at most {MINOR} "
        f"cases, less the closed form's {closed_form:.4f}. It is level if its size is within two standard errors of "
        "ours."
    )
    _print_race(rows, "bias ± standard error")


def small_town(quick: bool) -> None:
    from benchmarks.rivals.numba_stochastic import Town

    town = Town(N_h=1000, N_m=3000)
    race = _race(town, 2_000, 100, 1) if quick else _race(town, 20_000, 100, 5)
    rows = [
        [name, *speed, "{:.1f} ± {:.1f}".format(*_mean(cases[cases > MINOR]))] for name, (cases, speed) in race.items()
    ]
    print(f"\nThe same among {town.N_h:,} people and {town.N_m:,} mosquitoes. An outbreak has over {MINOR} cases.")
    _print_race(rows, "mean size of an outbreak ± standard error")


def dead_runs(quick: bool) -> None:
    replicates = 4_000 if quick else 20_000
    jobs = [(JOB["beta_mh"], DAYS), (DYING, DAYS), (DYING, 10 * DAYS)]
    calls = {(beta, days): partial(_ours, replicates, days, beta_mh=beta) for beta, days in jobs}
    outbreaks = {job: (call() > MINOR).mean() for job, call in calls.items()}
    rows = [
        [f"{beta:g}", f"{days:,}", f"{100 * outbreaks[beta, days]:.1f}", f"{seconds:.2f}"]
        for (beta, days), seconds in best_times(calls, 1 if quick else 2).items()
    ]
    print(f"\nWhat runs cost once they have died out: {replicates:,} replicates in {OURS}.")
    print_table(["beta_mh", "days", "outbreaks (%)", "seconds"], rows)


def summarise(replicates: int, path: str) -> None:
    import dengue_jax

    study = _study(replicates, beta_mh=DYING)
    study["stochastic"]["keep"] = "summaries"
    study["output"]["series"] = ["I_h"]
    dengue_jax.sweep(study, path)


def memory(quick: bool) -> None:
    few = 10_000 if quick else 100_000
    rows = []
    # The first sweep fills the compilation cache, whose peak would hide the sweep's own.
    for replicates in (few, few, 10 * few):
        with tempfile.TemporaryDirectory() as folder:
            result = Path(folder, "result.nc")
            done = measure_process(python_call(__name__, "summarise", replicates, str(result)))
            size = result.stat().st_size
        rows.append([f"{replicates:,}", f"{size / 1e6:.2f}", f"{done.seconds:.1f}", f"{done.peak_bytes / 1e6:,.0f}"])
    print(f"\nSummaries of daily I_h at beta_mh = {DYING}, as a whole process with a warm compilation cache.")
    print_table(["replicates", "result (MB)", "seconds", "peak RSS (MB)"], rows[1:])


def main(quick: bool) -> None:
    memory(quick)  # first, while this process is small
    configure_jax()
    city(quick)
    small_town(quick)
    dead_runs(quick)
