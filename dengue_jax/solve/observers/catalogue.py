"""Finds every observer, and answers for all of them: which metrics there are, and what each is."""

import dataclasses
import functools
import importlib
import pkgutil
from pathlib import Path

from dengue_jax.core.pytree import evolve
from dengue_jax.core.system import System
from dengue_jax.errors import InputError, suggest
from dengue_jax.solve.observers.base import Metric, Observer, Run
from dengue_jax.solve.outputs import Outputs


@functools.cache
def observer_classes() -> list[type[Observer]]:
    """Return the subclasses of `Observer` in this folder, by position."""
    classes = set()
    for file in pkgutil.iter_modules([str(Path(__file__).parent)]):
        members = vars(importlib.import_module(f"{__package__}.{file.name}")).values()
        classes |= {member for member in members if isinstance(member, type) and issubclass(member, Observer)}
    return sorted(classes - {Observer}, key=lambda cls: (cls.position, cls.__name__))


def standard_metrics() -> dict[str, Metric]:
    """Return the default metrics whose names depend on no model."""
    return {name: metric for cls in observer_classes() for name, metric in cls.metrics.items() if metric.default}


def offered_metrics(system: System) -> dict[str, Metric]:
    return {name: metric for cls in observer_classes() for name, metric in cls.offered(system).items()}


def default_metrics(system: System, per_patch: bool = True) -> list[str]:
    """Return the metrics that `system` gives unless others are asked for."""
    offered = offered_metrics(system).items()
    return [name for name, metric in offered if metric.default and (per_patch or not metric.by_patch)]


def describe_metric(system: System, name: str) -> Metric:
    """Describe the metric `name`. Refuses a name that is no metric of `system`."""
    metric = _observer_of(system, name).describe(system, name)
    assert metric is not None
    for cls in observer_classes():
        metric = dataclasses.replace(metric, doc=cls.relabelled(system).get(name, metric.doc))
    return metric


def with_implied_metrics(system: System, outputs: Outputs) -> Outputs:
    """Return `outputs` with the metrics that a study gives without being asked."""
    for cls in observer_classes():
        outputs = evolve(outputs, metrics=tuple(dict.fromkeys([*outputs.metrics, *cls.implied(system, outputs)])))
    return outputs


def check_outputs(system: System, outputs: Outputs) -> None:
    """Refuse a horizon, metric, series or interval that `system` cannot give."""
    outputs.check(system)
    for name in outputs.metrics:
        _observer_of(system, name).check(system, outputs, name)


def observers_for(run: Run) -> list[Observer]:
    """Return an observer for each group of the metrics that `run` asks for."""
    names: dict[type[Observer], list[str]] = {}
    for name in run.outputs.metrics:
        names.setdefault(_observer_of(run.system, name), []).append(name)
    return [cls(run, its_names) for cls, its_names in names.items()]


def _observer_of(system: System, name: str) -> type[Observer]:
    classes = observer_classes()
    observer = next((cls for cls in classes if cls.describe(system, name)), None)
    if observer is not None:
        return observer
    lacking = next((cls.needs for cls in classes if name in cls.metrics), None)
    if lacking:
        raise InputError(f'"{name}" needs {lacking}.')
    raise InputError(f'there is no metric "{name}". {suggest(name, offered_metrics(system))}')
