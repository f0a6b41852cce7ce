"""The Model base: what a model declares, and the hooks through which wrappers change it."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import ClassVar, Self, TypeVar

from dengue_jax.errors import InputError, suggest
from dengue_jax.lazy import jnp
from dengue_jax.models.parameter import Parameter, Preset
from dengue_jax.models.pytree import Pytree
from dengue_jax.models.state import Scalar, State
from dengue_jax.models.traits import Traits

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
    """Each state and what it counts. `cases` is added for you."""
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

    # What a model writes.

    def rates(self, t: Scalar, y: State) -> State:
        """The derivative of every compartment, and of `cases`."""
        raise NotImplementedError

    def initial(self) -> State:
        """The state on day 0. An argument named after a state receives the user's value for it."""
        raise NotImplementedError

    def prevalence(self, y: State) -> Scalar:
        """The infectious humans, whom `peak` and the other metrics follow."""
        return y.I_h

    def population(self, y: State) -> Scalar:
        """The humans alive."""
        return sum(y[name] for name in self.humans)

    def equilibrium(self) -> Mapping[str, Scalar] | None:
        """Uninfected mosquito states at their positive equilibrium, for R0. None: find it numerically."""
        return None

    def remember(self, t: Scalar, y: State) -> State:
        """In a model with a delay, the values that `rates` finds a delay later in `y.past`."""
        return State({name: y[name] for name in self.compartments})

    def history(self, start: State) -> State:
        """In a model with a delay, the remembered values before day 0."""
        return self.remember(0.0, start)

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
        """A copy with other parameters or initial states. The values may be traced."""
        own = self.own_parameters()
        for name in values.keys() - own.keys() - self.compartments.keys():
            raise InputError(f'there is no parameter or state "{name}". {suggest(name, self.inputs())}')
        given = {**self.given, **{name: value for name, value in values.items() if name not in own}}
        return self._with(given=given, **{name: value for name, value in values.items() if name in own})

    def value(self, name: str) -> Scalar:
        """The value of a parameter, or the initial value of a state."""
        return getattr(self, name) if name in self.own_parameters() else self.start()[name]

    @classmethod
    def own_parameters(cls) -> dict[str, Parameter]:
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return {field.name: field.metadata["parameter"] for field in fields if "parameter" in field.metadata}

    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, those of wrapped models too."""
        return self.own_parameters()

    def states(self) -> dict[str, Parameter]:
        """Every compartment, with its unit."""
        described = {}
        for name, doc in self.base.compartments.items():
            if name in self.base.shares:
                described[name] = Parameter("1", doc, "probability")
            else:
                described[name] = Parameter("people" if name in self.humans else "individuals", doc)
        return described

    def inputs(self) -> dict[str, Parameter]:
        """Everything that `replace` accepts."""
        return self.parameters() | self.states()

    def start(self) -> State:
        """The whole state on day 0, with the user's values in place."""
        followed = inspect.signature(self.initial).parameters
        declared = self.initial(**{name: value for name, value in self.given.items() if name in followed})
        y = State(dict.fromkeys([*self.compartments, "cases"], 0.0)) | declared | self.given
        shape = () if self.patches is None else (len(self.patches),)
        return State({name: jnp.broadcast_to(value, shape) * 1.0 for name, value in y.items()})

    @property
    def humans(self) -> tuple[str, ...]:
        return tuple(name for name in self.base.compartments if name.endswith("_h"))

    @property
    def mosquitoes(self) -> tuple[str, ...]:
        """The adult mosquito states."""
        return tuple(name for name in self.base.compartments if name.endswith("_m"))

    def with_role(self, role: str) -> str | None:
        """The name of the parameter that has `role`, if there is one."""
        return next((name for name, about in self.parameters().items() if about.role == role), None)

    @property
    def delay(self) -> Scalar:
        """The lag of a delay equation, or None."""
        name = self.with_role("delay")
        return None if name is None else self.value(name)

    def with_steady_past(self, t: Scalar, y: State) -> State:
        """`y` as `rates` needs it, if the state had always been `y`."""
        if self.delay is None:
            return y
        return y | {"past": self.per_patch(lambda model, y: model.remember(t, y), y)}

    # What wrappers change.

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

    def next_break(self, t: Scalar) -> Scalar:
        """The first time after `t` at which the state or its rates jump. None if they never can."""
        return None

    def jump(self, t0: Scalar, t1: Scalar, y: State) -> State:
        """The state after the pulses that fall in (t0, t1]."""
        return y

    def piece(self, t: Scalar) -> "Model":
        """The smooth model that holds from `t` until `next_break(t)`, both ends included."""
        return self

    def _onsets(self) -> Mapping[str, str]:
        """The parameters that have no effect before some day, each with the parameter that holds that day."""
        return {}

    def unforced(self) -> "Model":
        """The model with any forcing at its mean, and no pulses."""
        return self
