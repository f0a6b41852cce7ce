"""The published models, one to a file. They are public: use a class as it is, or subclass it.

Start at `sir_si.py`. To add a model, write its file, add its class to `__all__` and `BUILT_IN`, and give it a
section in docs/models.md. The first line of its docstring is what `dengue-jax models` prints. Import from the modules
of `dengue_jax.core`, since `dengue_jax` itself imports this package first.
"""

from dengue_jax.builtin.aquatic import Aquatic
from dengue_jax.builtin.communities import Communities
from dengue_jax.builtin.ir import Ir
from dengue_jax.builtin.seir_delay import SeirDelay
from dengue_jax.builtin.seir_sei import SeirSei
from dengue_jax.builtin.serotypes import Serotypes
from dengue_jax.builtin.sir_si import SirSi
from dengue_jax.builtin.sir_uv import SirUv
from dengue_jax.core.model import Model

__all__ = ["Aquatic", "Communities", "Ir", "SeirDelay", "SeirSei", "Serotypes", "SirSi", "SirUv"]

BUILT_IN: dict[str, type[Model]] = {
    "sir_si": SirSi,
    "sir_uv": SirUv,
    "ir": Ir,
    "aquatic": Aquatic,
    "communities": Communities,
    "seir_delay": SeirDelay,
    "seir_sei": SeirSei,
    "serotypes": Serotypes,
}
"""Each model by the name that a study gives it."""
