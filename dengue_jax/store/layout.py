"""The variables, dimensions and labels of a sweep's result."""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from dengue_jax.core.parameter import Parameter
from dengue_jax.lazy import xr
from dengue_jax.solve.observers.catalogue import describe_metric
from dengue_jax.solve.outputs import known_series
from dengue_jax.solve.settings import Status
from dengue_jax.study.design import Rows
from dengue_jax.study.geography import PLACE
from dengue_jax.study.problem import Problem


def labels(about: Parameter) -> dict[str, Any]:
    return {"units": about.unit, "long_name": about.doc}


QUANTILES, PATHS = (0.025, 0.25, 0.5, 0.75, 0.975), 8
STATUS_LABELS = labels(Parameter("1", "how the run ended")) | {
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(status.name for status in Status),
}


@dataclasses.dataclass(frozen=True)
class Variable:
    """What each run gives: `sizes` are its dimensions after those of the design."""

    sizes: dict[str, int]
    dtype: str
    attrs: dict[str, Any]


def _bytes(variables: dict[str, Variable]) -> int:
    return sum(math.prod(v.sizes.values()) * np.dtype(v.dtype).itemsize for v in variables.values())


def chance_variables(problem: Problem, each: dict[str, Variable]) -> dict[str, Variable]:
    """Those that sum up a cell's replicates, whether or not these are kept."""
    assert problem.outputs.stochastic is not None
    outbreak = f"chance of more than {problem.outputs.stochastic.outbreak:g} cases"
    docs = {
        "outbreak_chance": outbreak,
        "outbreak_chance_low": f"{outbreak}: lower end of its 95 % interval",
        "outbreak_chance_high": f"{outbreak}: upper end of its 95 % interval",
        "extinction_chance": "chance that the virus is gone by the last day",
    }
    found = {name: Variable({}, "float64", labels(Parameter("1", doc))) for name, doc in docs.items()}
    if "arrival_day" in each:
        about = Parameter("1", "chance that the virus reaches the patch")
        found["arrival_chance"] = Variable(each["arrival_day"].sizes, "float64", labels(about))
    return found


def summary_variables(problem: Problem, each: dict[str, Variable]) -> dict[str, Variable]:
    def version(name: str, doc: str, **sizes: int) -> Variable:
        about = each[name].attrs
        return Variable(sizes | each[name].sizes, "float64", about | {"long_name": f"{about['long_name']}: {doc}"})

    names = [name for name in each if name != "status"]
    found = {name: version(name, "mean of the replicates") for name in names} | {"status": each["status"]}
    if problem.means_only:
        return found
    found |= chance_variables(problem, each)
    found |= {f"{x}_quantiles": version(x, "quantiles", quantile=len(QUANTILES)) for x in names if x != "outbreak"}
    paths = min(PATHS, problem.summarised)
    return found | {f"{x}_paths": version(x, "single replicates", path=paths) for x in problem.outputs.series}


class Layout:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.design = problem, problem.design
        model, outputs, real = problem.system, problem.outputs, problem.solver.precision
        patch = {"patch": len(model.patches)} if model.patches else {}
        abouts: dict[str, Parameter] = {name: describe_metric(model, name) for name in outputs.metrics}
        abouts |= {name: known_series(model)[name] for name in outputs.series}
        self.own_axes = {axis.name: axis for about in abouts.values() for axis in about.axes}

        def variable(name: str, sizes: dict[str, int]) -> Variable:
            return Variable(sizes | {axis.name: len(axis) for axis in abouts[name].axes}, real, labels(abouts[name]))

        self.variables = {
            name: variable(name, patch if describe_metric(model, name).by_patch else {}) for name in outputs.metrics
        }
        for name, total in problem.averted.items():
            about = self.variables[total].attrs
            doc = f"{about['long_name']}: the baseline's less this scenario's"
            self.variables[name] = dataclasses.replace(self.variables[total], attrs=about | {"long_name": doc})
        self.variables["status"] = Variable({}, "int8", STATUS_LABELS)
        for name in outputs.series:
            self.variables[name] = variable(name, {"time": len(outputs.times)} | ({} if name == "I_h_total" else patch))
        self.each_replicate = dict(self.variables)
        if problem.summarised:
            self.variables = summary_variables(problem, self.variables)
        self.sizes = {self.label(name): size for name, size in self.design.sizes.items()}

    @property
    def run_bytes(self) -> int:
        return _bytes(self.variables)

    @property
    def replicate_bytes(self) -> int:
        return _bytes(self.each_replicate)

    @property
    def total_bytes(self) -> int:
        draws = self.design.draws
        return self.design.size * self.run_bytes + (8 * draws.count * (len(draws.names) + 1) if draws else 0)

    @property
    def table_cells(self) -> int:
        """The cells of the result as a tidy table."""
        sizes = {dim: size for variable in self.variables.values() for dim, size in variable.sizes.items()}
        return (
            self.design.size
            * math.prod(sizes.values())
            * (len(self.variables) + len(self.design.names) + len(sizes) + 1)
        )

    def label(self, name: str) -> str:
        """What a swept input is called in the result: an initial state gives way to a series of its name."""
        return f"initial_{name}" if name in self.variables else name

    def input_labels(self, name: str) -> dict[str, Any]:
        model = self.problem.system
        about = model.inputs()[name]
        return labels(about) | ({"long_name": f"initial {about.doc}"} if name in model.states() else {})

    def axes(self, patches: bool = False) -> dict[str, tuple[str, np.ndarray, dict[str, Any]]]:
        """The coordinates that are not along `run`: those of the patches if a variable or the caller needs them."""
        axes = {self.label(n): (self.label(n), x, self.input_labels(n)) for n, x in self.design.axes.items()}
        sizes = self.sizes | {dim: n for x in self.variables.values() for dim, n in x.sizes.items()}
        for dim in ("replicate", "path", "quantile") if self.problem.outputs.stochastic else ():
            if dim in sizes:
                values = np.array(QUANTILES) if dim == "quantile" else np.arange(sizes[dim])
                axes[dim] = (dim, values, labels(Parameter("1", dim)))
        if self.design.scenarios:
            about = Parameter("1", "scenario; the first is the baseline")
            axes["scenario"] = ("scenario", np.array(self.design.scenarios, object), labels(about))
        if self.problem.outputs.series:
            axes["time"] = ("time", self.problem.outputs.times, labels(Parameter("day", "time since the start")))
        if patches or any("patch" in variable.sizes for variable in self.variables.values()):
            axes["patch"] = ("patch", np.array(self.problem.system.patches, object), labels(Parameter("1", "patch")))
            if self.problem.outlines:  # as an attribute, which a table of results does not repeat in each row
                axes["patch"][2]["outlines"] = json.dumps(self.problem.outlines, separators=(",", ":"))
            axes |= {name: ("patch", x, labels(PLACE[name])) for name, x in self.problem.places.items()}
        for name, axis in self.own_axes.items():
            worded = any(isinstance(label, str) for label in axis.labels)
            values = np.array(axis.words, object) if worded else np.array(axis.labels)
            axes[name] = (name, values, labels(Parameter(axis.unit, name)))
        return axes

    def along_run(self, start: int, stop: int) -> dict[str, tuple[str, np.ndarray, dict[str, Any]]]:
        """A stretch of the coordinates along `run`."""
        if not self.design.draws:
            return {}
        drawn = self.design.draws.rows(start, stop)
        coordinates = {self.label(name): ("run", x, self.input_labels(name)) for name, x in drawn.items()}
        return {"run": ("run", np.arange(start, stop), labels(Parameter("1", "number of the draw"))), **coordinates}

    def allocate(self) -> Rows:
        return {n: np.empty((self.design.size, *v.sizes.values()), v.dtype) for n, v in self.variables.items()}

    def dataset(self, results: Rows, attrs: dict[str, Any]) -> "xr.Dataset":

        variables = {}
        for name, variable in self.variables.items():
            sizes = self.sizes | variable.sizes
            variables[name] = (tuple(sizes), results[name].reshape(tuple(sizes.values())), variable.attrs)
        return xr.Dataset(variables, self.axes() | self.along_run(0, self.sizes.get("run", 0)), attrs)
