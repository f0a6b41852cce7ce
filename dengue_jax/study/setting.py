"""The model that a study describes, inside the wrappers that it asks for."""

import dataclasses
from typing import Any

import numpy as np

from dengue_jax.compose.coupling import at_preset
from dengue_jax.compose.interventions import ImportedCases, Sprayed, may_import, may_spray
from dengue_jax.compose.wrapper import Wrapper
from dengue_jax.core.declarations import declarations_of
from dengue_jax.core.model import Model
from dengue_jax.core.system import System, as_system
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
    system: System
    days: int
    places: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # each patch's coordinates
    taken: dict[str, str] = dataclasses.field(default_factory=dict)  # the names that files set, and where
    start: np.datetime64 | None = None  # the date of day 0
    offered: tuple[type[Wrapper], ...] = ()  # wrappers that stay only if the study uses their parameters
    outlines: dict[str, Any] = dataclasses.field(default_factory=dict)  # each patch's polygons


def build_setting(study: Study, days: int | None = None, start: np.datetime64 | None = None) -> Setting:
    """`days` and `start` are the horizon and the date of day 0, where counts set them and not the study."""
    keys = study.keys
    chosen = study.model or find_model(keys.model, study.folder)
    if not isinstance(chosen, Model):
        model = at_preset(chosen, keys.preset, with_patches=keys.network is None)
        setting = Setting(model, keys.days or declarations_of(chosen).preset(keys.preset).days or 365)
    elif keys.preset is not None or (keys.network and isinstance(as_system(chosen), Wrapper)):
        raise InputError("a model instance takes no preset, nor a network if it is wrapped. Give its class.")
    else:
        setting = Setting(as_system(chosen), keys.days or 365)

    if keys.burn_in is not None:
        if keys.burn_in and (keys.fitted or days):
            raise InputError("a fit gives the state on day 0 itself, so it takes no burn_in.")
        setting.system = setting.system.with_timeline(burn_in=keys.burn_in)
        _say_what_reaches_back(setting.system.base)

    fit = read_fitted(study, setting.system) if keys.fitted else None
    if fit:
        setting.system, setting.days, start = setting.system.replace(**fit.values), fit.days, fit.start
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
    tabled = Tables(study, setting.system, setting.days, start)
    for name in tabled.first.keys() & setting.taken.keys():
        raise InputError(f'"{name}" is in both {setting.taken[name]} and [tables]. Keep one.')
    setting.system = setting.system.replace(**tabled.first)
    setting.taken |= dict.fromkeys(tabled.first, "[tables]")

    by_patch = {}
    if keys.network:
        geography = Geography(study, setting.system)
        setting.system, setting.places, by_patch = geography.network(), geography.places, geography.values
        setting.outlines = geography.outlines
        for name in by_patch.keys() & setting.taken.keys():
            raise InputError(f'"{name}" is in both {setting.taken[name]} and {keys.network.patches}. Keep one.')
        setting.taken |= dict.fromkeys(by_patch, str(keys.network.patches))
        if "population" in setting.places and (fixed := setting.system.with_role("population")):
            setting.taken[fixed] = f'{keys.network.patches} (as "population")'
    if fit:
        setting.system = fit.wrap(inner=setting.system)
    if keys.weather:
        with located("[weather]"):
            climate = Climate(study, setting.days, start, setting.system)
            setting.system = climate.force(setting.system)
            if "population" in setting.places and "warming" in setting.system.parameters():
                about = setting.system.parameters()
                for name in (n for n in by_patch if n in about and about[n].scales):
                    if feeds_temperature(setting.system, name):
                        raise InputError(
                            f'temperature acts through {name} per head, which the columns "{name}" and "population" '
                            f'leave unclear. Rename "population" to "{setting.system.with_role("population")}".'
                        )
            for name in (climate.taken.keys() & setting.taken.keys()) | {*(fit.curves if fit else ())} & {
                *climate.scaled
            }:
                raise InputError(f'drives "{name}", which {setting.taken[name]} also gives. List the rest in drives.')
        setting.taken |= climate.taken
        start = climate.start
    setting.system = tabled.drive(setting.system)
    if may_import(setting.system):
        setting.system, setting.offered = ImportedCases(inner=setting.system), (ImportedCases,)
    if may_spray(setting.system):
        setting.system, setting.offered = Sprayed(inner=setting.system), (*setting.offered, Sprayed)
    setting.system = setting.system.replace(**by_patch)
    setting.start = start
    return setting


def _say_what_reaches_back(model: System) -> None:
    """An endless event with no strength may be nature's or an intervention, unless it plainly marks the years."""
    for name, event in ((each.name, each.declared) for each in model.events() if model.burn_in):
        if event.calendar is None and event.endless and not event.strength and event.start != event.interval:
            taken = "goes on in the burn-in" if event.reaches_back else "is left out of the burn-in"
            warn(f"the event `{name}` {taken}. Declare it with calendar=True if it should go on, or False if not.")
