"""Flows between states. A model that states them gets both its rates and its runs with chance from them."""

import dataclasses
import functools
import inspect
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from dengue_jax.core.state import Scalar, State
from dengue_jax.errors import InputError, suggest
from dengue_jax.lazy import jnp

Counts: TypeAlias = str | Mapping[str, Scalar] | Callable[[Scalar], Mapping[str, Scalar]]


@dataclasses.dataclass(frozen=True)
class Flow:
    """See `flow`."""

    source: str | None
    target: str | None
    rate: Scalar
    counts: Counts | None = None
    into: Callable[[Scalar], Scalar] | None = None
    replaces_dead: bool = False
    exactly: bool = False
    travel: bool = False

    def parts(self, moved: Scalar, y: State) -> Iterator[tuple[str, int, Scalar]]:
        """Each state that changes when `moved` individuals flow, the sign of the change, and its size."""
        if self.source is not None:
            yield self.source, -1, self.leaving(moved, y)
        if self.target is not None:
            yield self.target, 1, self.arriving(moved, y)
        yield from ((name, 1, amount) for name, amount in self.counted(moved, y).items())

    def arriving(self, moved: Scalar, y: State) -> Scalar:
        return _summed_to(self.into(moved) if self.into else moved, y[self.target or ""])

    def counted(self, moved: Scalar, y: State) -> dict[str, Scalar]:
        if isinstance(self.counts, str):
            amounts: Mapping[str, Scalar] = {self.counts: moved}
        elif callable(self.counts):
            amounts = self.counts(moved)
        else:
            amounts = {name: weight * moved for name, weight in (self.counts or {}).items()}
        return {name: _summed_to(x, y[_known(name, y, "counts")]) for name, x in amounts.items()}

    def leaving(self, moved: Scalar, y: State) -> Scalar:
        """`moved`, added up over any ways out of the source. Their axis comes first, after that of any patches."""
        several = self.source is not None and jnp.ndim(moved) > jnp.ndim(y[self.source])
        return jnp.sum(moved, jnp.ndim(y.cases)) if several else moved


Flows: TypeAlias = Iterator[Flow]


def flow(
    source: str | None,
    target: str | None,
    rate: Scalar,
    *,
    counts: Counts | None = None,
    into: Callable[[Scalar], Scalar] | None = None,
    replaces_dead: bool = False,
    exactly: bool = False,
) -> Flow:
    """Individuals who move from one state to another. Yield these from `rates`, or from an event.

    Args:
        source, target: states, or None for births and deaths.
        rate: how many move a day, or in a pulse. It has the shape of the source, perhaps with one more axis in
            front for ways out that compete.
        counts: what else each one adds to: a state's name, a weight for each name, or a function from the numbers
            that move to what they add.
        into: a function from the numbers that move to those that arrive, if they change place along an axis.
        replaces_dead: with chance, these births come one for each human death, so that the people stay as many.
        exactly: with chance, a pulse moves this number, and not each individual with a probability.
    """
    return Flow(source, target, rate, counts, into, replaces_dead, exactly)


def _summed_to(amount: Scalar, like: Scalar) -> Scalar:
    extra = jnp.ndim(amount) - jnp.ndim(like)
    return jnp.sum(amount, range(extra)) if extra > 0 else amount


def _known(name: str, y: State, verb: str) -> str:
    if name not in y or name == "past":
        raise InputError(f'a flow {verb} "{name}", which is no state. {suggest(name, y.keys() - {"past"})}')
    return name


def checked(flows: Iterable[Flow], y: State) -> list[Flow]:
    """`flows`, each with a rate for every element that it leaves or fills."""
    found = []
    for one in flows:
        if not isinstance(one, Flow):
            raise InputError('yield flows, as in: yield flow("S_h", "I_h", rate).')
        ends = [_known(x, y, verb) for x, verb in ((one.source, "leaves"), (one.target, "enters")) if x is not None]
        shape = jnp.shape(y[ends[0]]) if ends and (one.source or not one.into) else ()
        if jnp.ndim(one.rate) <= len(shape) and shape:
            one = dataclasses.replace(one, rate=jnp.broadcast_to(one.rate, shape))
        found.append(one)
    return found


def net(flows: Iterable[Flow], y: State) -> State:
    """What `flows` add to each state that they change."""
    gains: dict[str, list[Scalar]] = {}
    losses: dict[str, list[Scalar]] = {}
    for one in checked(flows, y):
        for name, sign, amount in one.parts(one.rate, y):
            (gains if sign > 0 else losses).setdefault(name, []).append(amount)
    gained, lost = ({n: functools.reduce(operator.add, x) for n, x in side.items()} for side in (gains, losses))
    return State(gained | {name: gained[name] - x if name in gained else -x for name, x in lost.items()})


def from_flows(method: Callable[..., Any], combine: Callable[[State, State], State]) -> Any:
    """If `method` yields flows, one that returns `combine(their net changes, y)`, and has them as `flows`."""
    if not inspect.isgeneratorfunction(method):
        return method

    def combined(self: Any, t: Scalar, y: State) -> State:
        return combine(net(method(self, t, y), y), y)

    functools.update_wrapper(combined, method).flows = method  # type: ignore[attr-defined]
    return combined


def as_rates(changes: State, y: State) -> State:
    return State({name: changes.get(name, 0.0) for name in y if name != "past"})


def as_new_values(changes: State, y: State) -> State:
    return State({name: y[name] + change for name, change in changes.items()})


def with_replacement(flows: list[Flow], humans: Collection[str]) -> list[Flow]:
    """Where births replace the dead, each death becomes a move to the newborns' state."""
    if (births := next((one for one in flows if one.replaces_dead), None)) is None:
        return flows
    moved = (
        dataclasses.replace(x, target=births.target, into=births.into) if x.target is None and x.source in humans else x
        for x in flows
        if x is not births
    )
    return [one for one in moved if one.source != one.target or one.into or one.counts]
