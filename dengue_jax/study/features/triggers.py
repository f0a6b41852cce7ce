"""`[triggers.NAME]`: starts a pulse or a spell from a regular review of a series."""

import numpy as np

from dengue_jax.compose.forcing import fit_of
from dengue_jax.compose.interventions import with_spraying
from dengue_jax.compose.triggers import Trigger, Triggered, triggers_of
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, located, suggest, warn
from dengue_jax.solve.series import known_series
from dengue_jax.study.schema import TriggerKeys
from dengue_jax.study.setting import Feature


class TriggersFeature(Feature):
    """Gives each trigger its parameters, such as `spray_threshold`."""

    def wrap(self) -> None:
        system = self.setting.system
        triggers = []
        for name, keys in self.study.keys.triggers.items():
            with located(f"[triggers.{name}]"):
                triggers.append(_read_trigger(system, name, keys))
        if not triggers:
            return
        self.setting.system = triggered = Triggered.of(system, tuple(triggers))
        clashes = sorted(triggered.settings.keys() & system.inputs().keys())
        if clashes:
            raise InputError(f'[triggers] needs the name "{clashes[0]}", which the model uses. Rename it there.')

    def finish(self) -> None:
        setting = self.setting
        wrapper = triggers_of(setting.system)
        scenarios = self.study.keys.scenarios.values()
        named = {*setting.given_by, *setting.varied}.union(*scenarios)
        fit = fit_of(setting.system)
        for trigger in wrapper.triggers if wrapper else ():
            name = trigger.event
            if f"{name}_threshold" not in named:
                raise InputError(f"[triggers.{name}] needs {name}_threshold, in [set], [grid] or a scenario.")
            if fit and setting.days <= fit.counted:
                warn(f"[triggers.{name}] reviews begin at the last count, so there is none. Give ahead in [fitted].")
            settings = [
                key
                for key in (f"{name}_threshold", f"{name}_delay", f"{name}_rest")
                if np.ndim(setting.system.value(key))
            ]
            if settings and trigger.scope == "all":
                raise InputError(f'[triggers.{name}] has scope = "all", so all the patches share one {settings[0]}.')


def _read_trigger(system: System, name: str, keys: TriggerKeys) -> Trigger:
    events = {event.name: event.declared for event in reversed(system.events())}  # the model's own take precedence
    if name not in events:
        if name == "spray":
            with_spraying(system)  # which refuses a model with no mosquitoes, and names one that has them
        raise InputError(f"names no pulse or spell of the model. {suggest(name, events)}")
    if events[name].reaches_back:
        raise InputError("names an event of the calendar, whose rounds never end. Give it a count.")
    series = {
        key: described for key, described in known_series(system).items() if key not in ("incidence", "I_h_total")
    }
    if keys.watch == "incidence":
        raise InputError('watches "incidence". Write "cases", of which a review sees the rise since the last one.')
    if keys.watch not in series:
        raise InputError(f'watches "{keys.watch}", which the model does not have. {suggest(keys.watch, series)}')
    return Trigger(name, keys.watch, keys.review, keys.scope, series[keys.watch].unit)
