"""Write a synthetic Semarang-style example: monsoon rain, the beta that it drives, and daily cases.

It uses NumPy and SciPy only, so a fit of its output is checked against something independent.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import integrate, optimize, stats

FIRST_DAY = np.datetime64("2010-01-01")
DAYS = 1945
RAIN_DAYS_BEFORE = 180
N = 1.5e6
GAMMA = 1 / 30
MU = 1 / (65 * 365)
NU = 0.5
FIRST_ILL = 900.0
MEAN_LAG = 40.0
LAG_SHAPE = 4.0
HALF_SATURATION = 6.0  # mm a day
RAIN_GAIN = 0.03  # the most that rain can add to beta
EXPECTED_CASES = 70_000
DISPERSION = 50.0


def monsoon(dates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Daily rain in mm: wet and dry spells, in a monsoon whose strength and timing change each year."""
    day = (dates - FIRST_DAY).astype(float)
    peaks = 20 + 365.25 * np.arange(-1, 7)
    strength = np.interp(day, peaks, rng.lognormal(0, 0.25, peaks.size))
    delay = np.interp(day, peaks, rng.normal(0, 20, peaks.size))
    season = (1 + np.cos(2 * np.pi * (day - 20 - delay) / 365.25)) / 2
    wet = np.zeros(day.size, bool)
    for i in range(1, day.size):
        wet[i] = rng.random() < 0.05 + 0.35 * season[i] + 0.45 * wet[i - 1]
    return np.round(wet * rng.gamma(0.8, strength * (7 + 10 * season) / 0.8), 1)


def saturation(rain: np.ndarray) -> np.ndarray:
    """From 0 to 1 on each day of cases: the rain of the days before, weighted by lag, then saturated."""
    weights = stats.gamma.pdf(np.arange(RAIN_DAYS_BEFORE + 1), LAG_SHAPE, scale=MEAN_LAG / LAG_SHAPE)
    accumulated = np.convolve(rain, weights / weights.sum(), mode="valid")
    return accumulated / (accumulated + HALF_SATURATION)


def infections(beta: np.ndarray) -> np.ndarray:
    """New infections on each day under the `ir` model. `beta` holds at noon, and is linear between."""
    noon = np.arange(DAYS) + 0.5

    def rates(y: np.ndarray, t: float) -> list[float]:
        ill, recovered, _ = y
        new = np.interp(t, noon, beta) * (N - ill - recovered) * ill / (ill + NU * N)
        return [new - (GAMMA + MU) * ill, GAMMA * ill - MU * recovered, new]

    states = integrate.odeint(rates, [FIRST_ILL, 0, 0], np.arange(DAYS + 1), rtol=1e-9, atol=1e-9)
    return np.diff(states[:, 2])


def write(path: Path, name: str, dates: np.ndarray, values: np.ndarray, style: str) -> None:
    rows = (f"{date},{value:{style}}\n" for date, value in zip(dates, values, strict=True))
    path.write_text(f"date,{name}\n{''.join(rows)}", newline="\n")


def make(folder: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    dates = FIRST_DAY + np.arange(-RAIN_DAYS_BEFORE, DAYS)
    rain = monsoon(dates, rng)
    from_rain = RAIN_GAIN * saturation(rain)
    # The total is very sensitive to beta's level, so the dry-weather beta is solved for.
    dry = optimize.brentq(lambda b: np.log(infections(b + from_rain).sum() / EXPECTED_CASES), 0, 0.01)
    beta = round(dry, 6) + from_rain
    cases = rng.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + infections(beta)))
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / "rain.csv", "rain_mm", dates, rain, ".1f")
    write(folder / "cases.csv", "cases", dates[RAIN_DAYS_BEFORE:], cases, "d")
    write(folder / "truth.csv", "beta", dates[RAIN_DAYS_BEFORE:], beta, ".6f")
    print(f"Wrote {cases.sum():,} synthetic cases to {folder}; beta with no rain is {dry:.6f} a day.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parent)
    parser.add_argument("--seed", type=int, default=0)
    make(**vars(parser.parse_args()))
