"""The entry points of the lint: `check_model` for a model's code, and then the checks of the values given to it."""

import contextlib
import inspect
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dengue_jax.core.axis import array_name
from dengue_jax.core.members import is_built_in_class
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.system import BaseSystem, System
from dengue_jax.errors import InputError, warn
from dengue_jax.lazy import jax, jnp
from dengue_jax.solve.lint import declarations, mistakes
from dengue_jax.tracing.dependence import reads
from dengue_jax.tracing.switches import Switches

_STAND_IN = 0.1  # for a traced value, of which only the place in the equations counts
_POPULATION_TOLERANCE = 1e-3  # relative
_FEWEST_INDIVIDUALS = 2  # a smaller population is taken to be in fractions

_warnings_by_structure: dict[object, list[str]] = {}  # of the systems that have passed


def check_model(system: System) -> None:
    """Refuse a model whose declarations and equations do not agree, or that would be misread.

    Each structure of system is checked once, by tracing it. Its warnings are given every time.
    """
    structure = jax.tree.structure(system)
    if structure not in _warnings_by_structure:
        with _located_in_model(system.base):
            _warnings_by_structure[structure] = _run_checks(system)
    for message in _warnings_by_structure[structure]:
        warn(message)


def _run_checks(system: System) -> list[str]:
    """Run every check, and return the warnings."""
    declarations.check_compartments(system.base)
    declarations.check_output_names(system.base)
    declarations.check_axes(system.base)
    declarations.check_event_parameters(system.base)
    declarations.check_commuting_with_delay(system)
    declarations.check_equations(system)
    if is_built_in_class(type(system.bare_model)):
        return []
    patch = _first_patch(system)

    def check_for_mistakes() -> list[str]:
        mistakes.check_repeatable(patch)
        mistakes.check_time_units(patch)
        mistakes.check_tallies(patch, on_network=system.patches is not None)
        messages = [*mistakes.switch_warnings(patch), *mistakes.flow_warnings(patch)]
        return [f"{system.name}, {message}" for message in messages]

    return _outside_any_trace(check_for_mistakes)


def _first_patch(system: System) -> BaseSystem:
    """Return the system inside all wrappers, with the values of the first patch and none that is traced."""

    def untraced(leaf: Scalar) -> Scalar:
        return np.full(leaf.shape, _STAND_IN) if isinstance(leaf, jax.core.Tracer) else leaf

    base = jax.tree.map(untraced, system.base)
    if not system.patches or base.patches:
        return base
    values = {name: base.value(name) for name in base.parameters()} | dict(base.initial_values)
    by_patch = [name for name, value in values.items() if np.ndim(value) > len(base.axes.get(name, ()))]
    return base.replace(**{name: values[name][0] for name in by_patch})


def _outside_any_trace(function: Callable[[], list[str]]) -> list[str]:
    """Call `function` in float64 in a thread of its own, where a `jit` or `grad` of the caller does not trace it."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def call() -> list[str]:
        with jax.enable_x64(True), jax.default_device(device):
            return function()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


@contextlib.contextmanager
def _located_in_model(system: BaseSystem) -> Iterator[None]:
    """Turn whatever the block raises into one line that names the model, and the place in its code."""
    try:
        yield
    except InputError as error:
        separator = "," if str(error).startswith("line ") else ":"
        raise InputError(f"{system.name}{separator} {error}") from None
    except Exception as error:  # the user's own code can raise anything
        frame = _last_frame_in_model(type(system.model), error)
        cause = (str(error).splitlines() or ["it is not written"])[0]
        delays = list(system.delays)
        if len(delays) > 1 and "past" in (frame.line or "") and "no state" in cause:
            cause = f"there are several delays, so name the one that you mean, as in y.past.{delays[0]}.I_h."
        if "Tracer" in type(error).__name__:
            cause += " Use jax.numpy, and jnp.where in place of if."
        raise InputError(f"{system.name}.{frame.name}, line {frame.lineno}: {cause}") from error


def _last_frame_in_model(cls: type, error: Exception) -> traceback.FrameSummary:
    """Return the last frame of `error` that is in a file of the user's classes, or else its very last."""
    members = [member for parent in cls.__mro__ if not is_built_in_class(parent) for member in vars(parent).values()]
    methods = [inspect.unwrap(member) for member in members if inspect.isfunction(member)]
    files = {method.__code__.co_filename for method in methods if inspect.isfunction(method)}
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame for frame in reversed(frames) if frame.filename in files), frames[-1])


def _switches_on_state(system: System, hidden: bool) -> list:
    """Return where a user's rates jump with the state and, if `hidden`, where the trace cannot rule that out."""
    if is_built_in_class(type(system.bare_model)):
        return []
    patch = _first_patch(system)
    y = jax.eval_shape(lambda: patch.with_steady_past(0.0, patch.initial_state()))
    switches = Switches(patch.rates_with_spells, jnp.zeros(()), y)
    return switches.on_state + switches.hidden if hidden else switches.on_state


def warn_of_switches_on_state(system: System) -> None:
    """Warn a caller that takes derivatives if the rates may jump at a time that depends on the state."""
    suspects = _switches_on_state(system, hidden=True)
    if suspects:
        warn(
            f"{system.name}, line {suspects[0].line}: the rates may jump here at a time that depends on the state. "
            "Derivatives do not follow that time, so they can be wrong; use a smooth switch, or Sobol indices."
        )


# The checks of values, which are made for every run or study.


def check_events(system: System) -> None:
    """Refuse a delay or a pulse that has no meaning. A traced value cannot be seen, and is let through."""
    for name, parameter in system.parameters().items():
        if parameter.role in ("delay", "timing", "treatment"):
            value = system.value(name)
            if value is not None and not isinstance(value, jax.core.Tracer):
                parameter.check(name, value)


def check_start(system: System, start: Mapping[str, np.ndarray], swept: Iterable[str]) -> None:
    """Refuse an initial state below zero. One that depends on `swept` values is left to each run's status."""
    examples = {name: np.ones(()) for name in swept}

    def depends_on_swept(state: str) -> bool:
        return any(reads(lambda values: system.replace(**values).initial_state()[state], examples).values())

    unsigned = [name for name, state in system.states().items() if state.domain != "real"]
    for name, value in start.items():
        if name in unsigned and np.min(value) < 0 and not depends_on_swept(name):
            index = np.unravel_index(np.argmin(value), np.shape(value))
            where = "" if system.patches is None else f' in patch "{system.patches[index[0]]}"'
            raise InputError(
                f"{name} would start at {np.min(value):g}{where}: the other initial states add up to more than the "
                "population. Lower them, or raise the population."
            )


def check_population(system: System, start: Mapping[str, np.ndarray]) -> None:
    """Warn if initial states that were set add people, since the model's `initial` takes them from nowhere."""
    size_name = system.with_role("population")
    if system.patches or not size_name or system.base.overrides("population"):
        return
    given = {array_name(name) for name in system.base.initial_values} & set(system.humans)
    if not given or any(name[0] in "Ss" for name in given):
        return
    people = sum(float(np.sum(start[name])) for name in system.humans)
    stated = float(system.base.value(size_name))
    if abs(people - stated) > _POPULATION_TOLERANCE * stated:
        warn(
            f"the human states start at {people:,.6g} people, but {size_name} = {stated:,.6g}. Set the susceptible "
            f"too, or give the model's `initial` an argument {min(given)}, and take it from them."
        )


def check_individuals(system: System, start: State, swept: Collection[str], discrete: Collection[str]) -> None:
    """For stochastic runs, refuse a model that has or makes fractions of individuals, and a negative flow."""
    if not is_built_in_class(type(system.bare_model)):
        mistakes.check_whole_arrivals(_first_patch(system), discrete)

    def population_and_rates(system: System, y: State) -> tuple[Scalar, list[Scalar]]:
        return system.population(y), [flow.rate for flow in system.flows(jnp.zeros(()), y)]

    people, rates = jax.jit(population_and_rates)(system, start)
    if 0 < np.max(people) < _FEWEST_INDIVIDUALS and system.with_role("population") not in swept:
        raise InputError(
            f"[stochastic] the population is {np.max(people):g}, so the model is in fractions. Give it in individuals."
        )
    negative = [index for index, rate in enumerate(rates) if np.min(rate) < -1e-9]
    if negative and not swept:
        flow = system.flows(jnp.zeros(()), start)[negative[0]]
        raise InputError(
            f"[stochastic] the flow from {flow.source or 'outside'} to {flow.target or 'outside'} starts at "
            f"{np.min(rates[negative[0]]):g}, but a flow cannot be negative. Split it into two, one each way."
        )


def remedy_for_chatter(system: System) -> str | None:
    """Return why runs may take endless short steps, if the rates jump at a level of the state."""
    suspects = _switches_on_state(system, hidden=False)
    if not suspects:
        return None
    return (
        f"the rates of {system.name} jump at a level of the state, on line {suspects[0].line}, and the solution may be "
        "sliding along that level, where no step is short enough. Use a smooth switch, such as "
        "jax.nn.sigmoid((y.I_h - level) / width), or start a spell from a [triggers] table"
    )
