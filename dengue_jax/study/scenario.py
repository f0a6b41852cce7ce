"""The model that a study describes, inside the wrappers that it asks for."""

import dataclasses

import numpy as np

from dengue_jax.compose.coupling import at_preset
from dengue_jax.compose.forcing import forced
from dengue_jax.compose.spraying import sprayed
from dengue_jax.errors import InputError, located
from dengue_jax.models.base import Model
from dengue_jax.study.climate import Climate, feeds_temperature
from dengue_jax.study.fitted import read_fitted
from dengue_jax.study.geography import Geography
from dengue_jax.study.model_file import find_model
from dengue_jax.study.source import Study
from dengue_jax.study.tabled import Tables
from dengue_jax.tables.series import parse_date


@dataclasses.dataclass
class Scenario:
    model: Model
    days: int
    places: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # each patch's coordinates
    taken: dict[str, str] = dataclasses.field(default_factory=dict)  # the names that files set, and where
    may_unspray: bool = False  # whether the outermost wrapper is spraying that nobody has asked for yet


def build_scenario(study: Study, days: int | None = None, start: np.datetime64 | None = None) -> Scenario:
    """`days` and `start` are the horizon and the date of day 0, where counts set them and not the study."""
    keys = study.keys
    chosen = study.model or find_model(keys.model, study.folder)
    if not isinstance(chosen, Model):
        model = at_preset(chosen, keys.preset, with_patches=keys.network is None)
        scenario = Scenario(model, keys.days or chosen.find_preset(keys.preset).days or 365)
    elif keys.preset is not None or (keys.network and chosen is not chosen.base):
        raise InputError("a model instance takes no preset, nor a network if it is wrapped. Give its class.")
    else:
        scenario = Scenario(chosen, keys.days or 365)

    tables: dict[str, np.ndarray] = {}
    if keys.fitted:
        values, tables, fitted_days, start = read_fitted(study, scenario.model)
        scenario.model, scenario.days = scenario.model.replace(**values), keys.days or fitted_days
        scenario.taken |= dict.fromkeys(tables, "[fitted]")
    scenario.days = days or scenario.days
    if tables and scenario.days > fitted_days:
        raise InputError(f"days = {scenario.days}, but [fitted] covers only {fitted_days}.")

    if keys.start is not None:
        if start not in (None, stated := parse_date(keys.start, "start")):
            raise InputError(f"start = {stated}, but the counts begin on {start}. Leave it out.")
        start = stated
    elif start is None and keys.weather and keys.weather.start:
        start = parse_date(keys.weather.start, "[weather] start")
    tabled = Tables(study, scenario.model, scenario.days, start)
    for name in tabled.first.keys() & scenario.taken.keys():
        raise InputError(f'"{name}" is in both {scenario.taken[name]} and [tables]. Keep one.')
    scenario.model = scenario.model.replace(**tabled.first)
    scenario.taken |= dict.fromkeys(tabled.first, "[tables]")

    by_patch = {}
    if keys.network:
        geography = Geography(study, scenario.model)
        scenario.model, scenario.places, by_patch = geography.network(), geography.places, geography.values
        for name in by_patch.keys() & scenario.taken.keys():
            raise InputError(
                f'"{name}" is in both {scenario.taken[name]} and {keys.network.patches}. Keep one.'
            )
        scenario.taken |= dict.fromkeys(by_patch, str(keys.network.patches))
        if "population" in scenario.places and (fixed := scenario.model.with_role("population")):
            scenario.taken[fixed] = f'{keys.network.patches} (as "population")'
    if tables:
        scenario.model = forced(scenario.model, {name: x[: scenario.days] for name, x in tables.items()})
    if keys.weather:
        with located("[weather]"):
            climate = Climate(study, scenario.days, start, scenario.model.patches)
            scenario.model = climate.force(scenario.model)
            if "population" in scenario.places and "warming" in scenario.model.parameters():
                about = scenario.model.parameters()
                for name in (n for n in by_patch if n in about and about[n].scales):
                    if feeds_temperature(scenario.model, name):
                        raise InputError(
                            f'temperature acts through {name} per head, which the columns "{name}" and "population" '
                            f'leave unclear. Rename "population" to "{scenario.model.with_role("population")}".'
                        )
            for name in (climate.taken.keys() & scenario.taken.keys()) | (tables.keys() & {*climate.scaled}):
                raise InputError(
                    f'drives "{name}", which {scenario.taken[name]} also gives. List the rest in drives.'
                )
        scenario.taken |= climate.taken
    scenario.model = tabled.drive(scenario.model)
    if scenario.model.mosquitoes and "spray_kill" not in scenario.model.parameters():
        scenario.model, scenario.may_unspray = sprayed(scenario.model), True
    scenario.model = scenario.model.replace(**by_patch)
    return scenario
