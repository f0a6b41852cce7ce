"""Whether a stochastic run became an outbreak, and when it died out."""

from collections.abc import Mapping, Sequence

from dengue_jax.core.state import Scalar, State
from dengue_jax.core.system import System
from dengue_jax.errors import InputError
from dengue_jax.lazy import jnp
from dengue_jax.solve.observers.base import Metric, Observer
from dengue_jax.solve.outputs import Outputs


class Extinction(Observer):
    """The accumulator is the last day on which anybody, human or mosquito, was infected."""

    metrics = {
        "outbreak": Metric("1", "1 if there are more cases than the outbreak size"),
        "extinction_day": Metric("day", "first day from which nobody is infected"),
    }
    position = 50
    needs_days_after_extinction = False

    @classmethod
    def check(cls, system: System, outputs: Outputs, name: str) -> None:
        if outputs.stochastic is None:
            raise InputError(f'"{name}" needs [stochastic].')

    @classmethod
    def implied(cls, system: System, outputs: Outputs) -> Sequence[str]:
        """The probabilities of an outbreak, of extinction and of arrival are counted from these."""
        if outputs.stochastic is None:
            return ()
        return [*cls.metrics, "arrival_day"] if system.patches else [*cls.metrics]

    def start(self) -> Scalar:
        return jnp.asarray(-1, self.run.people.dtype)

    def update(self, last_day: Scalar, t: Scalar, y: State) -> Scalar:
        infected = sum(jnp.sum(y[name]) for name in self.run.system.infected)
        return jnp.where(infected >= 0.5, jnp.floor(t), last_day)

    def finish(self, last_day: Scalar, y: State) -> Mapping[str, Scalar]:
        outputs = self.run.outputs
        assert outputs.stochastic is not None
        return {
            "outbreak": jnp.sum(y.cases) > outputs.stochastic.outbreak,
            "extinction_day": jnp.where(last_day < outputs.days, last_day + 1, jnp.nan),
        }
