"""From a file of dated plans to the studies that an outlook fits and sweeps. Nothing here is slow."""

import dataclasses
import json
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dengue_jax.analysis.fit.rainfall import AHEAD
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.study.source import Study, load_study, read_toml
from dengue_jax.tables.series import DAY, parse_date

MODEL, BASELINE = "sir_uv", "do nothing"
BIOLOGY = {"gamma": 1 / 7, "rho": 0.1, "theta": 0.2, "mu": 1 / (65 * 365)}
DRAWS, MOST_AHEAD, MOST_PLANS = 200, AHEAD, 24
_AFTERWARDS = 180  # days past the last round, in which cases that were only postponed come back
_TABLES = ("scenarios", "set", "economics")
_NEEDED = {"spray_start": "2026-07-01", "spray_kill": "0.5", "spray_count": "4"}
_ACTIONS = (*_NEEDED, "spray_interval", "cost_spray", "cost_upfront")


@dataclasses.dataclass(frozen=True)
class Plans:
    """`scenarios` begins with the baseline, which is empty. Each other has its `spray_start` as a date."""

    name: str
    scenarios: dict[str, dict[str, Any]]
    biology: dict[str, Any]
    economics: dict[str, Any] | None

    def rounds(self) -> dict[str, tuple[np.datetime64, np.datetime64]]:
        """The dates of each plan's first and last round."""
        spans = {}
        for label, plan in list(self.scenarios.items())[1:]:
            length = np.clip((plan["spray_count"] - 1.0) * plan["spray_interval"], 0, 1e6)
            spans[label] = plan["spray_start"], plan["spray_start"] + DAY * int(length)
        return spans

    def days_ahead(self, first: np.datetime64, end: np.datetime64, ahead: int | None) -> int:
        """How far to run past counts that cover the days from `first` up to `end`."""
        spans, last_count = self.rounds(), end - DAY
        if ahead is None:
            last = max([end, *(stop for _, stop in spans.values())])
            month_end = ((last + _AFTERWARDS * DAY).astype("M8[M]") + np.timedelta64(1, "M")).astype("M8[D]")
            ahead = min(int((month_end - end) / DAY), MOST_AHEAD)
        elif isinstance(ahead, bool) or not isinstance(ahead, numbers.Integral) or not 0 < ahead <= MOST_AHEAD:
            raise InputError(f"--ahead is {ahead!r}; it must be a whole number of days, from 1 to {MOST_AHEAD}.")
        horizon = last_count + DAY * int(ahead)
        for label, (start, stop) in spans.items():
            who = f"{self.name}: [scenarios.{label}]"
            if start < first:
                raise InputError(f"{who} starts on {start}, before the counts that are fitted begin on {first}.")
            if stop > horizon:
                remedy = "Raise --ahead" if stop <= last_count + DAY * MOST_AHEAD else "Give newer counts"
                raise InputError(
                    f"{who} has a round on {stop}, but the outlook ends on {horizon}, {ahead} days after the "
                    f"last count. {remedy}, or move the plan."
                )
            if start < end:
                warn(
                    f'"{label}" starts on {start}, before the counts end on {last_count}, so it shows what '
                    "would have been. Spraying that really took place is in the counts already."
                )
        return int(ahead)

    def fit_study(self, immune: float) -> Study:
        """The search starts where each case leads to one more."""
        gamma, rho, theta = (self.biology[name] for name in ("gamma", "rho", "theta"))
        values = self.biology | {"beta": gamma * rho / theta / (1 - immune)}
        return self._study(set=values, fit={"varying": ["beta"], "constant": ["I_h"]})

    def sweep_study(self, first: np.datetime64, **more: Any) -> Study:
        """`more` says where the run's dates come from: `fitted`, or else `start` and `days`."""
        scenarios = {label: dict(plan) for label, plan in self.scenarios.items()}
        for plan in list(scenarios.values())[1:]:
            plan["spray_start"] = int((plan["spray_start"] - first) / DAY)
        output = {"metrics": ["total_cases"], "series": ["cases"]}
        priced = {} if self.economics is None else {"economics": self.economics}
        return self._study(set=self.biology, scenarios=scenarios, output=output, **priced, **more)

    def as_text(self) -> str:
        tables = {"model": MODEL, "set": self.biology, "scenarios": self.scenarios, "economics": self.economics}
        return json.dumps({key: x for key, x in tables.items() if x}, default=str, ensure_ascii=False)

    def _study(self, **tables: Any) -> Study:
        try:
            return dataclasses.replace(load_study({"model": MODEL, **tables}), name=self.name)
        except InputError as error:
            raise InputError(self.name + str(error).removeprefix("study")) from None


def read_plans(source: "str | os.PathLike[str] | Mapping[str, Any] | None") -> Plans:
    if source is None:
        return Plans("plans", {BASELINE: {}}, dict(BIOLOGY), None)
    name, content = ("plans", source) if isinstance(source, Mapping) else (str(source), read_toml(Path(source)))
    with located(f"{name}:"):
        if content.get("model", MODEL) != MODEL:
            raise InputError(f'an outlook always uses "{MODEL}". For another model, use fit and then sweep.')
        for key, table in (item for item in content.items() if item[0] != "model"):
            if key not in _TABLES:
                raise InputError(
                    f'plans take [scenarios.NAME], [set] and [economics], and not "{key}". '
                    "For anything more, use fit and then sweep."
                )
            if not isinstance(table, Mapping):
                raise InputError(f"{key} must be a table, written [{key}].")
        shared = _values(content.get("set", {}), "[set]", (*_ACTIONS, *BIOLOGY))
        biology = BIOLOGY | {key: shared.pop(key) for key in BIOLOGY if key in shared}
        for key in (key for key, value in biology.items() if value <= 0):
            raise InputError(f"[set] {key} = {biology[key]:g}, but it must be above 0.")
        scenarios = _scenarios(content.get("scenarios", {}), shared)
    return Plans(name, scenarios, biology, content.get("economics"))


def _scenarios(tables: Mapping[str, Any], shared: dict[str, Any]) -> dict[str, dict[str, Any]]:
    given = {str(label): _values(plan, f"[scenarios.{label}]", _ACTIONS) for label, plan in tables.items()}
    baseline = next(iter(given), BASELINE)
    if not given.get(baseline):
        given.pop(baseline, None)
    elif BASELINE in given:
        raise InputError(f'"{BASELINE}" is the name of the baseline. Put it first and empty, or leave it out.')
    else:
        baseline = BASELINE
    if not given:
        raise InputError("there is no plan. Add a table such as [scenarios.spray], or leave out --plans.")
    if len(given) > MOST_PLANS:
        raise InputError(f"there are {len(given)} plans; the limit is {MOST_PLANS}. For more, use sweep.")
    plans = {label: {"spray_interval": 7} | shared | plan for label, plan in given.items()}
    for label, plan in plans.items():
        for key, example in _NEEDED.items():
            if key not in plan:
                raise InputError(f"[scenarios.{label}] has no {key}. Add one, such as {key} = {example}.")
            if key != "spray_start" and plan[key] == 0:
                raise InputError(f"[scenarios.{label}] has {key} = 0, so it would do nothing.")
    return {baseline: {}} | plans


def _values(table: Any, where: str, known: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table. Put each plan's values under its own [scenarios.NAME].")
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key in BIOLOGY and key not in known:
            raise InputError(
                f"{where} sets {key}, which would hold in the past too. A plan can only spray; "
                f"to change the model for all plans, put {key} in [set]."
            )
        if key not in known:
            raise InputError(f'{where} cannot set "{key}" in an outlook. {suggest(key, known)}')
        if key == "spray_start":
            values[key] = parse_date(value, f"{where} {key}")
        elif isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(f"{where} {key} = {value!r}, but it must be one number.")
        else:
            values[key] = value if isinstance(value, int) else float(value)
    return values
