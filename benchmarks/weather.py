"""A sweep driven by synthetic daily temperature and rain, against the same sweep unforced at the mean traits."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import best_times, configure_jax, print_table
from benchmarks.problem import DAYS, Floats, StudyKeys

RANGES = {"eta": [1 / 15, 1 / 4], "N_m": [20_000, 336_000]}  # temperature drives neither


def write_weather(path: Path) -> Floats:
    """A seeded tropical year. Returns its temperatures."""
    generator = np.random.default_rng(0)
    season = np.cos(2 * np.pi * np.arange(DAYS) / 365)
    temperature = np.round(27 + 2 * season + generator.normal(0, 1, DAYS), 1)
    rain = np.round(generator.exponential(14, DAYS) * (generator.random(DAYS) < 0.45 + 0.3 * season), 1)
    rows = zip(np.datetime64("2021-01-01") + np.arange(DAYS), temperature, rain, strict=True)
    path.write_text("date,temperature,rain\n" + "".join(f"{d},{t},{r}\n" for d, t, r in rows), encoding="utf-8")
    return temperature


def main(quick: bool) -> None:
    configure_jax()
    import dengue_jax
    from dengue_jax.core.traits import Traits, liu_helmersson

    count, repeats = (4096, 1) if quick else (65_536, 9)
    study = {"model": "sir_si", "days": DAYS, "sample": {"count": count, "ranges": RANGES}}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "weather.csv")
        traits = Traits(*(float(np.mean(trait)) for trait in liu_helmersson(write_weather(path))))
        studies: dict[str, StudyKeys] = {
            "unforced": study | {"set": dict(dengue_jax.load_model("sir_si").at_temperature(traits))},
            "daily temperature and rain": study | {"weather": {"file": str(path), "rain_unit": "mm"}},
        }
        calls = {name: partial(dengue_jax.sweep, keys) for name, keys in studies.items()}
        results = {name: call() for name, call in calls.items()}  # also compiles each, untimed
        times = best_times(calls, repeats)

    print(
        f"\nsir_si, {DAYS} days, {count:,} runs; best of {repeats}, compilation apart, reading the file included. "
        "The weather is synthetic, and the unforced sweep has the mean of each trait over its days."
    )
    print_table(
        ["sweep", "runs/s", "cost over unforced", "mean cases", "failed runs"],
        [
            [
                name,
                f"{count / times[name]:,.0f}",
                f"{times[name] / times['unforced']:.2f}",
                f"{float(result.total_cases.mean()):,.0f}",
                f"{np.count_nonzero(result.status):,}",
            ]
            for name, result in results.items()
        ],
    )
