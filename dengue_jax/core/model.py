"""The Model base: what a model declares, and the hooks through which wrappers change it."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar

from dengue_jax.core.axis import Axes, array_name, filled, index_of, shape_of, with_element
from dengue_jax.core.declared import marked
from dengue_jax.core.events import BurnIn, DuePulse, Event, after_pulses, event_flows, next_pulse, with_spells
from dengue_jax.core.flows import Flow, as_rates, checked, from_flows, with_replacement
from dengue_jax.core.parameter import Domain, Parameter, Parameters, Preset
from dengue_jax.core.pytree import Pytree, static
from dengue_jax.core.shapes import axes_of
from dengue_jax.core.state import Scalar, State
from dengue_jax.core.traits import Traits
from dengue_jax.errors import InputError, suggest
from dengue_jax.lazy import jax, jnp
from dengue_jax.tracing.switches import Switches
from dengue_jax.tracing.times import earliest

T = TypeVar("T")


def per(amount: Scalar) -> Scalar:
    """1 / amount, or 0 where there is none, so that an empty patch gives no NaN in value or gradient."""
    some = amount > 0
    return jnp.where(some, 1 / jnp.where(some, amount, 1), 0)


class Model(Pytree):
    """A vector field with named parameters and states. Time is in days.

    A subclass declares its parameters with `parameter`, lists `compartments` and `infected`, and writes
    `initial` and `rates`. Human states end in `_h` and adult mosquito states in `_m`.
    """

    compartments: ClassVar[Mapping[str, str]] = {}
    """Each state and what it counts, in words or by `compartment` or `counter`. `cases` is added for you."""
    infected: ClassVar[tuple[str, ...]] = ()
    """The states that carry the virus."""
    shares: ClassVar[tuple[str, ...]] = ()
    """The states that are shares, not numbers of individuals."""
    presets: ClassVar[Mapping[str, Preset]] = {}
    """Named scenarios. The first is the default."""

    no_network: ClassVar[str | None] = None
    """If the model cannot be put on a network: why, and then in a sentence what to use instead."""

    given: Mapping[str, Scalar] = dataclasses.field(default_factory=dict, repr=False)
    """The initial states that were set through `replace`."""
    _since: Scalar = dataclasses.field(default=None, repr=False)  # the start of the piece, if this is one
    _burn_in: BurnIn = static(BurnIn())
    _last_day: int | None = static(None)  # if set, interventions have no rounds from this day on

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if (rates := from_flows(cls.rates, as_rates)) is not cls.rates:
            cls.rates = rates  # type: ignore[method-assign]

    # What a model writes.

    def rates(self, t: Scalar, y: State) -> Any:
        """Yield each `flow`, or else return the derivative of every compartment and of `cases`."""
        raise NotImplementedError

    def initial(self) -> State:
        """The state on day 0. An argument named after a state receives the user's value for it."""
        raise NotImplementedError

    def prevalence(self, y: State) -> Scalar:
        """The infectious humans, whom `peak` and the other metrics follow."""
        return self._total(y.I_h)

    def population(self, y: State) -> Scalar:
        """The humans alive."""
        return sum(self._total(y[name]) for name in self.humans)

    def equilibrium(self) -> Mapping[str, Scalar] | None:
        """For R0: uninfected mosquitoes at their positive equilibrium, and any human states. None: find them."""
        return None

    def remember(self, t: Scalar, y: State) -> State:
        """In a model with a delay, the values that `rates` finds a delay later in `y.past`."""
        return State({name: y[name] for name in self.compartments})

    def history(self, start: State) -> State:
        """In a model with a delay, the remembered values before day 0."""
        return self.remember(0.0, start)

    def next_break(self, t: Scalar) -> Scalar:
        """The first time after `t` at which the rates jump, for a jump that their trace does not show."""
        return None

    def losses(self) -> Mapping[str, Scalar] | None:
        """The rate per head at which each state is lost, for the solver method "implicit-loss"."""
        return None

    def at_temperature(self, traits: Traits) -> Mapping[str, Scalar]:
        """The parameters that temperature drives, given the mosquito's traits at that temperature."""
        return {}

    def with_breeding(self, factor: Scalar) -> Mapping[str, Scalar]:
        """The parameters that rain drives, when it multiplies the mosquitoes' breeding by `factor`."""
        return {}

    # What callers use.

    @classmethod
    def find_preset(cls, name: str | None) -> Preset:
        if name is None:
            return next(iter(cls.presets.values()), Preset("the declared values"))
        if name not in cls.presets:
            raise InputError(f'there is no preset "{name}". {suggest(name, cls.presets)}')
        return cls.presets[name]

    def replace(self, **values: Scalar) -> Self:
        """A copy with other parameters or initial states. The values may be traced.

        One number fills an array, and a name such as "exposure[child]" changes one element of it.
        """
        own, axes, model = self.own_parameters(), self._axes, self
        self._refuse_unknown(values)
        for name in sorted(values, key=lambda name: name != array_name(name)):
            value, whole = values[name], array_name(name)
            if name != whole and whole not in own:  # the rest of the state may follow values that change later
                whole = name
            elif name != whole:
                value = with_element(model.value(whole), len(axes[whole]), index_of(name, axes[whole]), value)
            elif name in axes and value is not None:
                value = filled(name, value, shape_of(axes[name]))
            model = model._with(**({whole: value} if whole in own else {"given": {**model.given, whole: value}}))
        return model

    def _refuse_unknown(self, names: Iterable[str]) -> None:
        known = self.inputs()
        for name in names:
            if name not in known or not known[name]:
                raise InputError(f'there is no parameter or state "{name}". {suggest(name, known)}')

    def value(self, name: str) -> Scalar:
        """The value of a parameter, or the initial value of a state."""
        if name != (whole := array_name(name)):
            return self.value(whole)[..., *index_of(name, self._axes.get(whole, ()))]
        return getattr(self, name) if name in self.own_parameters() else self.start()[name]

    @classmethod
    @functools.cache
    def own_parameters(cls) -> dict[str, Parameter]:
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        found = {field.name: field.metadata["parameter"] for field in fields if "parameter" in field.metadata}
        for event in marked(cls, Event).values():
            for name, role in [*((name, "timing") for name in event.timing), (event.strength, "treatment")]:
                if name in found and found[name].role is None:
                    found[name] = dataclasses.replace(found[name], role=role)
        return found

    def parameters(self) -> Parameters:
        """Every parameter, those of wrapped models too."""
        own, axes = self.own_parameters(), self._axes
        return Parameters(own | {name: dataclasses.replace(own[name], axes=axes[name]) for name in axes if name in own})

    def states(self) -> Parameters:
        """Every compartment but the counters, with its unit."""
        return self._described(counters=False)

    def _described(self, counters: bool) -> Parameters:
        described, humans = Parameters(), self.humans
        for name, about in self.base.compartments.items():
            if getattr(about, "counter", False) == counters:
                share, signed = name in self.base.shares, getattr(about, "signed", False)
                unit = getattr(about, "unit", None) or ("1" if share else "people" if name in humans else "individuals")
                domain: Domain = "real" if signed else "probability" if share else "nonnegative"
                described[name] = Parameter(unit, str(about), domain, axes=self._axes.get(name, ()))
        return described

    def inputs(self) -> Parameters:
        """Everything that `replace` accepts."""
        return Parameters(self.parameters() | self.states())

    def _declared_start(self) -> State:
        """`start`, with plain numbers still plain. Making arrays of them compiles, which takes a tenth of a second."""
        followed, given = inspect.signature(self.initial).parameters, dict(self.given)

        def declared() -> State:
            own = self.initial(**{name: value for name, value in given.items() if name in followed})
            return State(dict.fromkeys([*self.compartments, "cases"], 0.0)) | own | given

        for name in [name for name in given if name != array_name(name)]:
            value, axes = given.pop(name), self._axes[whole := array_name(name)]
            rest = jnp.broadcast_to(declared()[whole], shape_of(axes))
            given[whole] = with_element(rest, len(axes), index_of(name, axes), value)
        return declared()

    def start(self) -> State:
        """The whole state on day 0, with the user's values in place."""
        y = self._declared_start()
        shapes = {name: (len(self.patches),) if self.patches else shape_of(self._axes.get(name, ())) for name in y}
        for name in (name for name in y if jnp.shape(y[name]) not in ((), (1,), shapes[name])):
            raise InputError(f"{name} starts with the shape {jnp.shape(y[name])}, but its axes have {shapes[name]}.")
        return State({name: jnp.broadcast_to(value, shapes[name]) * 1.0 for name, value in y.items()})

    def _ending_in(self, ending: str) -> tuple[str, ...]:
        named = self.base.compartments.items()
        return tuple(name for name, about in named if name.endswith(ending) and not getattr(about, "counter", False))

    @property
    def humans(self) -> tuple[str, ...]:
        return self._ending_in("_h")

    @property
    def mosquitoes(self) -> tuple[str, ...]:
        """The adult mosquito states."""
        return self._ending_in("_m")

    def with_role(self, role: str) -> str | None:
        """The name of the parameter that has `role`, if there is one."""
        return next((name for name, about in self.parameters().items() if about.role == role), None)

    @property
    def _axes(self) -> dict[str, Axes]:
        kind: Any = type(self.base)
        return axes_of(kind)

    @property
    def _size(self) -> int:
        """The numbers in the whole state."""
        sizes = (math.prod(shape_of(self._axes.get(name, ()))) for name in self.base.compartments)
        return len(self.patches or "1") * sum(sizes)

    def _total(self, value: Scalar) -> Scalar:
        """The sum over every axis but that of any patches."""
        first = int(self.patches is not None)
        return jnp.sum(value, range(first, jnp.ndim(value))) if jnp.ndim(value) > first else value

    @property
    def _delays(self) -> dict[str, Scalar]:
        """The lags of a delay equation."""
        base = self.base
        return {name: getattr(base, name) for name, about in base.own_parameters().items() if about.role == "delay"}

    def _with_past(self, y: State, past: Callable[[Scalar], State]) -> State:
        """`y` as `rates` needs it, given the remembered values at any lag. Several delays go by their names."""
        pasts = {name: past(lag) for name, lag in self._delays.items()}
        return y | {"past": State(pasts) if len(pasts) > 1 else pasts.popitem()[1]} if pasts else y

    def with_steady_past(self, t: Scalar, y: State) -> State:
        """`y` as `rates` needs it, if the state had always been `y`."""
        return self._with_past(y, lambda _: self.per_patch(lambda model, y: model.remember(t, y), y))

    def _filled(self, rates: Mapping[str, Scalar], y: State) -> State:
        """Each rate in the shape of its state. `cases` may be given along axes, and is added up."""
        rates = {**rates, "cases": self._total(rates["cases"])}
        return State({name: jnp.broadcast_to(rate, jnp.shape(y[name])) for name, rate in rates.items()})

    def _with_spells(self, t: Scalar, y: State) -> State:
        return with_spells(self, t, y, self._filled(self.rates(t, y), y))

    # What wrappers change. A model's own names may be anything else, so new ones here begin with _.

    @property
    def base(self) -> "Model":
        """The model inside all wrappers."""
        return self

    @property
    def patches(self) -> tuple[str, ...] | None:
        """The names of the patches, if each state has one value for each."""
        return None

    def per_patch(self, function: Callable[["Model", State], T], y: State) -> T:
        """Call `function` with each uncoupled patch's model and state, and stack the results."""
        return function(self, y)

    def _breaks(self, t: Scalar) -> Scalar:
        """The first time after `t` at which a step must end. None if there never is one."""
        switches = switches_of(self, t)
        return earliest(self.next_break(t), next_pulse(self, t), switches and switches.next_break(t))

    def _flow(self, t: Scalar, y: State) -> State:
        """The rates as the solver takes them: in a piece, with any spells, and with each switch held."""
        if self._since is None:
            return self._filled(self.rates(t, y), y)
        switches = switches_of(self, t, y)
        return switches.rates(self._since, t, y) if switches and switches.held else self._with_spells(t, y)

    def _flows(self, t: Scalar, y: State, due: DuePulse | None = None) -> list[Flow]:
        """For runs with chance: the flows at `t`, or else those of the pulse that is `due`."""
        steady = [] if due else checked(self.rates.flows(self, t, y), y)  # type: ignore[attr-defined]
        return [*with_replacement(steady, self.humans), *event_flows(self, t, y, due)]

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        """The state after the pulses that fall in (t0, t1]."""
        return after_pulses(self, t0, t1, y)

    def piece(self, t: Scalar) -> "Model":
        """The smooth model that holds from `t` until `_breaks(t)`, both ends included."""
        return self._with(_since=t)

    def _onsets(self) -> Mapping[str, str]:
        """The parameters that have no effect before some day, each with the parameter that holds that day."""
        return {}

    def _with_base(self, **fields: Any) -> Self:
        return self._with(**fields)

    def unforced(self) -> "Model":
        """The model with any forcing at its mean, and no pulses."""
        return self


_smooth: set[object] = set()  # the structures of models that have no switch


def switches_of(model: Any, t: Scalar, y: State | None = None) -> Switches | None:
    """Where the rates of a model without wrappers switch, or None if they are smooth and slow in time."""
    if (structure := jax.tree.structure(model)) in _smooth:
        return None
    t = jax.ShapeDtypeStruct((), jnp.result_type(t, float))  # looking leaves nothing in the caller's trace
    if y is None:
        shapes = jax.eval_shape(lambda t: model.with_steady_past(t, model.start()), t)
        y = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, t.dtype), shapes)
    switches = Switches(model._with_spells, t, y)
    if switches.held or switches.bounded:
        return switches
    _smooth.add(structure)
    return None
