"""Imported cases and spraying. They have no table: a study gets them by setting one of their parameters."""

from typing import ClassVar

from dengue_jax.compose.interventions import ImportedCases, Sprayed, may_import, may_spray, with_spraying
from dengue_jax.compose.wrapper import map_wrappers
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, warn
from dengue_jax.study.setting import Feature


class _OnDemandFeature(Feature):
    """Wraps every system that it suits, so that any table can name its parameters, and unwraps it if none did."""

    subject: ClassVar[str]  # what the feature adds, for a message
    _added = False

    def suits(self, system: System) -> bool:
        raise NotImplementedError

    def wrap(self) -> None:
        if self.suits(self.setting.system):
            self.setting.system = self.wrappers[0](inner=self.setting.system)
            self._added = True

    def refuse_absent(self, name: str, table: str) -> None:
        system = self.setting.system
        taken = [each for each in self.wrappers[0].own_parameters() if each in system.inputs()]
        if taken:
            raise InputError(
                f'{table} sets "{name}", but {system.name} has its own "{taken[0]}", so it is not given '
                f'{self.subject}. Rename "{taken[0]}" in the model, or write "{name}" into it.'
            )
        super().refuse_absent(name, table)

    def finish(self) -> None:
        if not self._added:
            return
        setting = self.setting
        kind = self.wrappers[0]
        named = {*setting.given_by, *setting.varied}.union(*self.study.keys.scenarios.values())
        events = {event.name for event in setting.system.events() if type(event.owner) is kind}
        in_use = {name for name in events if f"cost_{name}" in setting.inputs or name in self.study.keys.triggers}
        ambiguous = in_use & {event.name for event in setting.system.base.events()}
        if named.isdisjoint(kind.own_parameters()) and in_use <= ambiguous:  # the model's own event is the one meant
            setting.system = map_wrappers(setting.system, lambda layer: layer.inner if type(layer) is kind else layer)
        elif ambiguous:
            warn(
                f'"{min(ambiguous)}" names both an event of {setting.system.name} and that of the {self.subject} that '
                "the study adds. A price is charged for the first alone, and a trigger starts both. Rename the first."
            )


class ImportsFeature(_OnDemandFeature):
    """The parameters `import_rate`, `import_day` and `import_cases`."""

    wrappers = (ImportedCases,)
    subject = "imported cases"
    if_absent = "which needs a state S_h and an infected human state with no axes. Write the imports into the model."

    def suits(self, system: System) -> bool:
        return may_import(system)


class SprayingFeature(_OnDemandFeature):
    """The parameters that begin with `spray_`."""

    wrappers = (Sprayed,)
    subject = "spraying"

    def suits(self, system: System) -> bool:
        return may_spray(system)

    def refuse_absent(self, name: str, table: str) -> None:
        with_spraying(self.setting.system)  # which refuses a model with no mosquitoes, and names one that has them
        super().refuse_absent(name, table)
