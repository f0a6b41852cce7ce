"""`System`: a model as the solver sees it.

`BaseSystem` derives one from a `Model`, and each wrapper in `dengue_jax.compose` makes one from another. A user's
parameters live on the `Model` alone, so no member here can collide with them. `as_system` and `as_model` convert at the
edge of the public API.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Self, TypeVar

from dengue_jax.core.axis import Axes, array_name, index_of, shape_of, with_element
from dengue_jax.core.declarations import Declarations, declarations_of, declared_parameters, with_past
from dengue_jax.core.events import DuePulse, ScheduledEvent, Timeline, schedule_events
from dengue_jax.core.flows import Flow, flows_of, with_replacement_births
from dengue_jax.core.members import call_member, defining_class, line_of, read_member
from dengue_jax.core.model import Model, assign, sum_over_axes
from dengue_jax.core.parameter import Parameter, Parameters
from dengue_jax.core.pytree import Pytree, evolve, static
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits
from dengue_jax.errors import InputError
from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.switches import Switches
from dengue_jax.tracing.times import earliest

T = TypeVar("T")


class System(Pytree):
    """A piecewise smooth system of differential equations, with jumps between its pieces.

    On a network, every state has a first axis of patches.
    """

    # What `BaseSystem` derives from a model, and a wrapper may change.

    @property
    def base(self) -> BaseSystem:
        """The system inside all wrappers."""
        raise NotImplementedError

    @property
    def patches(self) -> tuple[str, ...] | None:
        """The names of the patches, or None for a single population."""
        raise NotImplementedError

    def parameters(self) -> Parameters:
        """Describe the parameters of the model and of every wrapper."""
        raise NotImplementedError

    def value(self, name: str) -> Scalar:
        """Return the value of a parameter, the initial value of a state, or one element of either."""
        raise NotImplementedError

    def replace(self, **values: Scalar) -> Self:
        """Return a copy with other parameters or initial states, as `Model.replace` does."""
        raise NotImplementedError

    def with_timeline(self, **changes: int) -> Self:
        """Return a copy with other fields in its `Timeline`."""
        raise NotImplementedError

    def initial_state(self) -> State:
        """Return the whole state on day 0, before any pulse."""
        raise NotImplementedError

    def next_break(self, t: Scalar) -> Scalar:
        """Return the first time after `t` at which a step must end, or None if there never is one."""
        raise NotImplementedError

    def piece(self, t: Scalar) -> System:
        """Return the smooth system that holds from `t` until `next_break(t)`, both ends included."""
        raise NotImplementedError

    def vector_field(self, t: Scalar, y: State) -> State:
        """Return the derivative of each state. With a delay, `y` comes from `with_past` or `with_steady_past`."""
        raise NotImplementedError

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        """Return the state after the pulses that fall in (t0, t1]."""
        raise NotImplementedError

    def flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        """For stochastic runs: return the flows at `t`, or else those of the pulse that is `due`."""
        raise NotImplementedError

    def events(self) -> list[ScheduledEvent]:
        """Return the events of the model and of every wrapper, in the order in which their pulses act."""
        raise NotImplementedError

    def prevalence(self, y: State) -> Scalar:
        """Return the infectious humans."""
        raise NotImplementedError

    def population(self, y: State) -> Scalar:
        """Return the humans alive."""
        raise NotImplementedError

    def per_patch(self, function: Callable[[BaseSystem, State], T], y: State) -> T:
        """Call `function` with each patch's own uncoupled system and state, and stack the results."""
        raise NotImplementedError

    def unforced(self) -> System:
        """Return the system with any forcing at its mean, and no interventions."""
        raise NotImplementedError

    def onsets(self) -> Mapping[str, str]:
        """Map each parameter that has no effect before some day to the parameter that holds that day."""
        raise NotImplementedError

    # What follows from those, and from the model's declarations.

    @property
    def bare_model(self) -> Model:
        """The model inside all wrappers."""
        return self.base.model

    @property
    def declarations(self) -> Declarations:
        return declarations_of(type(self.base.model))

    @property
    def name(self) -> str:
        """The name of the model's class, for messages."""
        return type(self.base.model).__name__

    @property
    def infected(self) -> tuple[str, ...]:
        return self.base.model.infected

    @property
    def shares(self) -> tuple[str, ...]:
        return self.base.model.shares

    @property
    def humans(self) -> tuple[str, ...]:
        return read_member(self.base.model, "humans")

    @property
    def mosquitoes(self) -> tuple[str, ...]:
        return read_member(self.base.model, "mosquitoes")

    @property
    def compartments(self) -> Mapping[str, str]:
        """Every state and counter but `cases`."""
        return self.base.model.compartments

    @property
    def axes(self) -> dict[str, Axes]:
        """The axes of each of the model's parameters and states that has any, without that of the patches."""
        return self.declarations.axes

    @property
    def state_size(self) -> int:
        """The count of numbers in the whole state."""
        in_one_patch = sum(math.prod(shape_of(self.axes.get(name, ()))) for name in self.compartments)
        return in_one_patch * (len(self.patches) if self.patches else 1)

    @property
    def delays(self) -> dict[str, Scalar]:
        """The lags of a delay differential equation, by the names of their parameters."""
        return {name: getattr(self.base.model, name) for name in self.declarations.delays}

    @property
    def burn_in(self) -> int:
        """The days that are solved before day 0."""
        return self.base.timeline.burn_in

    def states(self) -> Parameters:
        """Describe every compartment but the counters."""
        return self.declarations.compartments(counters=False)

    def counters(self) -> Parameters:
        """Describe the model's own counters, which `cases` is not among."""
        return self.declarations.compartments(counters=True)

    def readouts(self) -> dict[str, Parameter]:
        return self.declarations.readouts

    def inputs(self) -> Parameters:
        """Describe everything that `replace` accepts."""
        return Parameters(self.parameters() | self.states())

    def with_role(self, role: str) -> str | None:
        """Return the name of the parameter that has `role`, if there is one."""
        return next((name for name, about in self.parameters().items() if about.role == role), None)

    def pulses(self) -> list[ScheduledEvent]:
        return [event for event in self.events() if event.declared.is_pulse]

    def sum_over_axes(self, value: Scalar) -> Scalar:
        """Return the sum over every axis but that of any patches."""
        return sum_over_axes(value, self.patches)

    def with_past(self, y: State, past: Callable[[Scalar], State]) -> State:
        """Return `y` as `vector_field` needs it, given the remembered values at any lag."""
        return with_past(y, self.delays, past)

    def with_steady_past(self, t: Scalar, y: State) -> State:
        """Return `y` as `vector_field` needs it, if the state had always been `y`."""
        return self.with_past(y, lambda _: self.per_patch(lambda patch, y: patch.remember(t, y), y))


_smooth_structures: set[object] = set()  # of the systems that are known to have no switch


class BaseSystem(System):
    """The system of one `Model`, with no wrapper. The rest of the package reaches a model only through this."""

    model: Model
    timeline: Timeline = static(Timeline())
    piece_start: Scalar = None  # set in what `piece` returns

    @property
    def base(self) -> BaseSystem:
        return self

    @property
    def patches(self) -> tuple[str, ...] | None:
        return read_member(self.model, "patches")

    def parameters(self) -> Parameters:
        return self.declarations.parameters()

    def value(self, name: str) -> Scalar:
        array = array_name(name)
        if name != array:
            return self.value(array)[..., *index_of(name, self.axes.get(array, ()))]
        is_parameter = name in declared_parameters(type(self.model))
        return getattr(self.model, name) if is_parameter else self.initial_state()[name]

    def replace(self, **values: Scalar) -> Self:
        return evolve(self, model=self.model.replace(**values))

    def assign(self, values: Mapping[str, object]) -> Self:
        """Return a copy with these parameters and initial states as they are, unchecked and not broadcast."""
        return evolve(self, model=assign(self.model, values))

    def with_timeline(self, **changes: int) -> Self:
        return evolve(self, timeline=self.timeline._replace(**changes))  # type: ignore[arg-type]

    @property
    def initial_values(self) -> Mapping[str, Scalar]:
        """The initial states, and elements of them, that were set through `replace`."""
        return self.model.__initial_values__

    def without_initial_values(self) -> Self:
        return evolve(self, model=evolve(self.model, __initial_values__={}))

    def unbroadcast_initial_state(self) -> State:
        """Return `initial_state` with plain numbers still plain. Making arrays compiles, which takes 0.1 s."""
        arguments = inspect.signature(self.model.initial).parameters
        given = {name: value for name, value in self.initial_values.items() if name == array_name(name)}

        def state() -> State:
            declared = self.model.initial(**{name: value for name, value in given.items() if name in arguments})
            return State(dict.fromkeys([*self.compartments, "cases"], 0.0)) | declared | given

        for name, value in self.initial_values.items():
            array = array_name(name)
            if name != array:
                axes = self.axes[array]
                given[array] = with_element(jnp.broadcast_to(state()[array], shape_of(axes)), name, axes, value)
        return state()

    def initial_state(self) -> State:
        y = {}
        for name, value in self.unbroadcast_initial_state().items():
            shape = (len(self.patches),) if self.patches else shape_of(self.axes.get(name, ()))
            if jnp.shape(value) not in ((), (1,), shape):
                raise InputError(f"{name} starts with the shape {jnp.shape(value)}, but its axes have {shape}.")
            y[name] = jnp.broadcast_to(value, shape) * 1.0
        return State(y)

    def next_break(self, t: Scalar) -> Scalar:
        switches = self.switches(t)
        declared = call_member(self.model, "next_break", t)
        next_pulse = earliest(*(event.next_pulse(t) for event in self.pulses()))
        return earliest(declared, next_pulse, switches.next_break(t) if switches else None)

    def piece(self, t: Scalar) -> Self:
        return evolve(self, piece_start=t)

    def vector_field(self, t: Scalar, y: State) -> State:
        """Within a piece, spells act and every switch is locked. Outside one, this is the model's `rates` alone."""
        if self.piece_start is None:
            return self._broadcast_rates(self.model.rates(t, y), y)
        switches = self.switches(t, y)
        if switches and switches.locked:
            return switches.locked_rates(self.piece_start, t, y)
        return self.rates_with_spells(t, y)

    def rates_with_spells(self, t: Scalar, y: State) -> State:
        """Return the model's rates plus those of the spells under way, with no switch locked."""
        rates = self._broadcast_rates(self.model.rates(t, y), y)
        for event in self.events():
            if not event.declared.is_pulse:
                added = self._broadcast_rates({"cases": 0.0, **event(t, y)}, y)
                rounds = event.rounds_under_way(t)
                rates |= {name: rates[name] + jnp.where(rounds > 0, rounds * rate, 0) for name, rate in added.items()}
        return rates

    def _broadcast_rates(self, rates: Mapping[str, Scalar], y: State) -> State:
        """Return each rate in the shape of its state. `cases` may be given along axes, and is added up."""
        rates = {**rates, "cases": self.sum_over_axes(rates["cases"])}
        return State({name: jnp.broadcast_to(rate, jnp.shape(y[name])) for name, rate in rates.items()})

    def switches(self, t: Scalar, y: State | None = None) -> Switches | None:
        """Return where the rates switch in time, or None if they are smooth and slow in time."""
        structure = jax.tree.structure(self)
        if structure in _smooth_structures:
            return None
        time = jax.ShapeDtypeStruct((), jnp.result_type(t, float))  # so that looking adds nothing to the caller's trace
        if y is None:
            shapes = jax.eval_shape(lambda t: self.with_steady_past(t, self.initial_state()), time)
            y = jax.tree.map(lambda state: jax.ShapeDtypeStruct(state.shape, time.dtype), shapes)
        switches = Switches(self.rates_with_spells, time, y)
        if switches.locked or switches.limits_step:
            return switches
        _smooth_structures.add(structure)
        return None

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        return call_member(evolve(self.model, __timeline__=self.timeline), "jump", t0, t1, y)

    def flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        steady = [] if due else with_replacement_births(flows_of(self.model, "rates", t, y), self.humans)
        return steady + [item for event in self.events() for item in event.flows(t, y, due)]

    def events(self) -> list[ScheduledEvent]:
        return schedule_events(self.model, self.timeline, is_model=True)

    def prevalence(self, y: State) -> Scalar:
        return call_member(self.model, "prevalence", y)

    def population(self, y: State) -> Scalar:
        return call_member(self.model, "population", y)

    def per_patch(self, function: Callable[[BaseSystem, State], T], y: State) -> T:
        return function(self, y)

    def unforced(self) -> Self:
        return self

    def onsets(self) -> Mapping[str, str]:
        return {}

    # The model's optional members, which `Model` describes.

    def overrides(self, name: str) -> bool:
        """Whether the model writes its own version of the optional member `name`."""
        return defining_class(type(self.model), name) not in (Model, None)

    @property
    def no_network(self) -> str | None:
        return read_member(self.model, "no_network")

    def readout(self, name: str, y: State) -> Scalar:
        return getattr(self.model, name)(y)

    def remember(self, t: Scalar, y: State) -> State:
        return call_member(self.model, "remember", t, y)

    def history(self, start: State) -> State:
        return call_member(self.model, "history", start)

    def equilibrium(self) -> Mapping[str, Scalar] | None:
        return self._values_from("equilibrium")

    def losses(self) -> Mapping[str, Scalar] | None:
        return self._values_from("losses")

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        return self._values_from("at_temperature", traits) or {}

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        return self._values_from("with_breeding", factor) or {}

    def _values_from(self, name: str, *arguments: object) -> Mapping[str, Scalar] | None:
        """Call one of the optional methods that return values by name."""
        values = call_member(self.model, name, *arguments)
        if not isinstance(values, Mapping | None):
            raise InputError(
                f'{line_of(type(self.model), name)}"{name}" is an optional member of every model, which returns a '
                "dict of values by name. Write it so or, if it means something else, rename it."
            )
        return values


class ComposedModel(Model):
    """A system with wrappers or a burn-in, in the form of a `Model`. `load_model` and `sprayed` return these."""

    __system__: System  # the underscores keep the name clear of any parameter's

    def replace(self, /, **values: Scalar) -> Self:
        return evolve(self, __system__=self.__system__.replace(**values))

    def initial(self) -> State:
        return self.__system__.initial_state()

    def rates(self, t: Scalar, y: State) -> State:
        return self.__system__.vector_field(t, y)

    def __getattribute__(self, name: str) -> object:
        """Give each parameter as an attribute, as a plain model does, and the system's version of some members."""
        if not name.startswith("__"):
            if name in self.__system__.parameters():
                return self.__system__.value(name)
            if name in _FORWARDED:
                return getattr(self.__system__, name)
        return super().__getattribute__(name)


_FORWARDED = {"compartments", "humans", "infected", "mosquitoes", "patches", "shares"}
_FORWARDED |= {"jump", "next_break", "population", "prevalence"}

DERIVED_MEMBERS = {"start": "initial_state", "base": "bare_model"} | {
    name: name for name in ("inputs", "parameters", "states", "value", "with_role", "with_steady_past")
}
"""The members of a `System` that programs may call on a `Model`, by the name that they have there."""


def as_system(model: Model | System) -> System:
    """Return the system that the solver runs for `model`."""
    if isinstance(model, System):
        return model
    if isinstance(model, ComposedModel):
        return model.__system__
    if not isinstance(model, Model):
        raise InputError(f'{model!r} is not a model instance. Make one with load_model("sir_si") or MyModel().')
    declarations_of(type(model))  # which refuses a name that cannot be allowed
    return BaseSystem(model=model)


def as_model(system: System) -> Model:
    """Return `system` as the public API gives it: the model itself, if nothing has been added to that."""
    if isinstance(system, BaseSystem) and system.timeline == Timeline():
        return system.model
    return ComposedModel(__system__=system)
