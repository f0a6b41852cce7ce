"""The model that a study describes, inside the wrappers that it asks for."""

import dataclasses
from typing import Any

import numpy as np

from dengue_jax.compose.coupling import at_preset
from dengue_jax.compose.interventions import ImportedCases, Sprayed, may_import, sprayed
from dengue_jax.core.events import BurnIn, active_events
from dengue_jax.core.model import Model
from dengue_jax.errors import InputError, located, warn
from dengue_jax.study.climate import Climate, feeds_temperature
from dengue_jax.study.fitted import read_fitted
from dengue_jax.study.geography import Geography
from dengue_jax.study.model_file import find_model
from dengue_jax.study.source import Study
from dengue_jax.study.tabled import Tables
from dengue_jax.tables.series import parse_date


@dataclasses.dataclass
class Setting:
    model: Model
    days: int
    places: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # each patch's coordinates
    taken: dict[str, str] = dataclasses.field(default_factory=dict)  # the names that files set, and where
    start: np.datetime64 | None = None  # the date of day 0
    offered: tuple[type[Model], ...] = ()  # wrappers that stay only if the study uses their parameters
    outlines: dict[str, Any] = dataclasses.field(default_factory=dict)  # each patch's polygons


def build_setting(study: Study, days: int | None = None, start: np.datetime64 | None = None) -> Setting:
    """`days` and `start` are the horizon and the date of day 0, where counts set them and not the study."""
    keys = study.keys
    chosen = study.model or find_model(keys.model, study.folder)
    if not isinstance(chosen, Model):
        model = at_preset(chosen, keys.preset, with_patches=keys.network is None)
        setting = Setting(model, keys.days or chosen.find_preset(keys.preset).days or 365)
    elif keys.preset is not None or (keys.network and chosen is not chosen.base):
        raise InputError("a model instance takes no preset, nor a network if it is wrapped. Give its class.")
    else:
        setting = Setting(chosen, keys.days or 365)

    if keys.burn_in is not None:
        if keys.burn_in and (keys.fitted or days):
            raise InputError("a fit gives the state on day 0 itself, so it takes no burn_in.")
        setting.model = setting.model._with_base(_burn_in=BurnIn(keys.burn_in))
        _say_what_reaches_back(setting.model.base)

    fit = read_fitted(study, setting.model) if keys.fitted else None
    if fit:
        setting.model, setting.days, start = setting.model.replace(**fit.values), fit.days, fit.start
        setting.taken |= dict.fromkeys(fit.curves, "[fitted]")
    if fit and fit.curves and (days or 0) > fit.days:
        raise InputError(f"the counts span {days} days, but [fitted] covers only {fit.days}.")
    setting.days = days or setting.days

    if keys.start is not None:
        if start not in (None, stated := parse_date(keys.start, "start")):
            raise InputError(f"start = {stated}, but the counts begin on {start}. Leave it out.")
        start = stated
    elif start is None and keys.weather and keys.weather.start:
        start = parse_date(keys.weather.start, "[weather] start")
    tabled = Tables(study, setting.model, setting.days, start)
    for name in tabled.first.keys() & setting.taken.keys():
        raise InputError(f'"{name}" is in both {setting.taken[name]} and [tables]. Keep one.')
    setting.model = setting.model.replace(**tabled.first)
    setting.taken |= dict.fromkeys(tabled.first, "[tables]")

    by_patch = {}
    if keys.network:
        geography = Geography(study, setting.model)
        setting.model, setting.places, by_patch = geography.network(), geography.places, geography.values
        setting.outlines = geography.outlines
        for name in by_patch.keys() & setting.taken.keys():
            raise InputError(f'"{name}" is in both {setting.taken[name]} and {keys.network.patches}. Keep one.')
        setting.taken |= dict.fromkeys(by_patch, str(keys.network.patches))
        if "population" in setting.places and (fixed := setting.model.with_role("population")):
            setting.taken[fixed] = f'{keys.network.patches} (as "population")'
    if fit:
        setting.model = fit.wrap(inner=setting.model)
    if keys.weather:
        with located("[weather]"):
            climate = Climate(study, setting.days, start, setting.model)
            setting.model = climate.force(setting.model)
            if "population" in setting.places and "warming" in setting.model.parameters():
                about = setting.model.parameters()
                for name in (n for n in by_patch if n in about and about[n].scales):
                    if feeds_temperature(setting.model, name):
                        raise InputError(
                            f'temperature acts through {name} per head, which the columns "{name}" and "population" '
                            f'leave unclear. Rename "population" to "{setting.model.with_role("population")}".'
                        )
            for name in (climate.taken.keys() & setting.taken.keys()) | {*(fit.curves if fit else ())} & {
                *climate.scaled
            }:
                raise InputError(f'drives "{name}", which {setting.taken[name]} also gives. List the rest in drives.')
        setting.taken |= climate.taken
        start = climate.start
    setting.model = tabled.drive(setting.model)
    if may_import(setting.model):
        setting.model, setting.offered = ImportedCases(inner=setting.model), (ImportedCases,)
    if setting.model.mosquitoes and "spray_kill" not in setting.model.parameters():
        setting.model, setting.offered = sprayed(setting.model), (*setting.offered, Sprayed)
    setting.model = setting.model.replace(**by_patch)
    setting.start = start
    return setting


def _say_what_reaches_back(model: Model) -> None:
    """An endless event with no strength may be nature's or an intervention, unless it plainly marks the years."""
    for name, event in active_events(model).items() if model._burn_in.days else ():
        if event.calendar is None and event.endless and not event.strength and event.start != event.interval:
            taken = "goes on in the burn-in" if event.reaches_back else "is left out of the burn-in"
            warn(f"the event `{name}` {taken}. Declare it with calendar=True if it should go on, or False if not.")
