"""Dengue scenarios by the million, on JAX and diffrax. What `__all__` lists is the public API."""

import importlib
from typing import TYPE_CHECKING, Any

from dengue_jax.lazy import with_jax
from dengue_jax.runtime import configure_jax

with_jax(configure_jax)

from dengue_jax import builtin
from dengue_jax.api.analyses import optimise, sensitivity
from dengue_jax.api.examples import examples
from dengue_jax.api.fit import fit
from dengue_jax.api.forecast import forecast
from dengue_jax.api.outlook import outlook
from dengue_jax.api.report import plot, report
from dengue_jax.api.rt import rt
from dengue_jax.api.studies import load_model, models, reproduce
from dengue_jax.api.sweeps import dry_run, peek, sweep
from dengue_jax.api.tables import read
from dengue_jax.compose.interventions import sprayed
from dengue_jax.core.axis import Axis
from dengue_jax.core.events import pulse, spell
from dengue_jax.core.flows import Flows, flow
from dengue_jax.core.model import Model, per
from dengue_jax.core.parameter import Preset, compartment, counter, parameter, readout
from dengue_jax.core.state import Scalar, State
from dengue_jax.errors import DengueWarning, InputError
from dengue_jax.solve.settings import Solver, Status
from dengue_jax.version import __version__

if TYPE_CHECKING:
    from dengue_jax.solve.simulate import simulate

__all__ = [
    "Axis",
    "DengueWarning",
    "Flows",
    "InputError",
    "Model",
    "Preset",
    "Scalar",
    "Solver",
    "State",
    "Status",
    "__version__",
    "builtin",
    "compartment",
    "counter",
    "dry_run",
    "examples",
    "fit",
    "flow",
    "forecast",
    "load_model",
    "models",
    "optimise",
    "outlook",
    "parameter",
    "peek",
    "per",
    "plot",
    "pulse",
    "read",
    "readout",
    "report",
    "reproduce",
    "rt",
    "sensitivity",
    "simulate",
    "spell",
    "sprayed",
    "sweep",
]

_NEED_JAX = {"simulate": "dengue_jax.solve.simulate"}


def __getattr__(name: str) -> Any:
    if name not in _NEED_JAX:
        raise AttributeError(f"module 'dengue_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(_NEED_JAX[name]), name)


def __dir__() -> list[str]:
    return __all__
