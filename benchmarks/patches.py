"""The network problem: a year of `sir_si` with migration, on Brazil's municipalities or synthetic patches."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT
from benchmarks.problem import DAYS, Floats, StudyKeys

MUNICIPALITIES = 5570
NEIGHBOURS = 20
RATE = 0.01
DECAY = 2.0
CITY = 5e6
SEEDED = 100.0
METRICS = ["peak", "total_cases"]


@dataclass(frozen=True)
class Patches:
    """The towns of a network. Each array is (patches,)."""

    label: str
    people: Floats
    latitude: Floats
    longitude: Floats

    @property
    def infectious(self) -> Floats:
        return np.where(self.people > CITY, SEEDED, 0.0)

    def study(self, folder: str) -> StudyKeys:
        """A one-run study, whose patch table is written to `folder`."""
        path = Path(folder, "patches.csv")
        names = np.arange(len(self.people)) + 1
        table = np.column_stack([names, self.people, self.latitude, self.longitude, self.infectious])
        np.savetxt(path, table, "%.12g", ",", header="patch,population,latitude,longitude,I_h", comments="")
        travel = {"travel": "gravity", "neighbours": NEIGHBOURS, "rate": RATE, "decay": DECAY}
        return {
            "model": "sir_si",
            "days": DAYS,
            "initial": {"I_m": 0},
            "network": {"patches": str(path), "coupling": "migration", **travel},
            "output": {"metrics": METRICS},
        }


def synthetic(count: int) -> Patches:
    """Towns of log-normal size scattered over a box, with two large cities for each 5,570 of them."""
    generator = np.random.default_rng(0)
    people = generator.lognormal(9.5, 1.15, count).clip(500, CITY / 2).round()
    people[:: MUNICIPALITIES // 2] = 1.5 * CITY
    latitude, longitude = generator.uniform([-30, -65], [0, -35], (count, 2)).round(5).T
    return Patches(f"{count:,} synthetic patches", people, latitude, longitude)


def brazil() -> Patches:
    """The municipalities, or as many synthetic patches where their table is absent."""
    data = Path(os.environ.get("DENGUE_JAX_DATA") or ROOT.parent / "shared" / "data")
    for folder in (data / "brazil-municipalities", data):
        if (path := folder / "patches.DERIVED.csv").is_file():
            with path.open(encoding="utf-8", newline="") as file:
                rows = list(csv.DictReader(file))
            names = ("population_2021", "latitude", "longitude")
            columns = (np.array([row[name] for row in rows], float) for name in names)
            return Patches(f"Brazil's {len(rows):,} municipalities", *columns)
    stand_in = synthetic(MUNICIPALITIES)
    label = f"{stand_in.label} (Brazil's table was not found; set DENGUE_JAX_DATA)"
    return Patches(label, stand_in.people, stand_in.latitude, stand_in.longitude)
