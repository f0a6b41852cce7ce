"""The basic reproduction number, which depends on the system and not on its run."""

from collections.abc import Collection, Mapping

from dengue_jax.core.state import Scalar, State
from dengue_jax.solve.observers.base import Metric, Observer

NO_R0 = (
    "an infection never ends, the mosquitoes have no equilibrium, or it disagrees with the growth of the "
    "linearised model. Check that `infected` lists every state that carries the virus."
)


class ReproductionNumber(Observer):
    """R0, by `solve/thresholds/r0.py`."""

    metrics = {"R0": Metric("1", "basic reproduction number", default=True, if_missing=NO_R0)}
    position = 20

    def finish(self, accumulator: None, y: State) -> Mapping[str, Scalar]:
        from dengue_jax.solve.thresholds.r0 import reproduction_number  # which loads JAX

        return {"R0": reproduction_number(self.run.system)}

    def final_states(self) -> Collection[str]:
        return ()  # finding this out from the trace would trace R0 twice
