"""The built-in models, by the names that users type."""

from dengue_jax.builtin.aquatic import Aquatic
from dengue_jax.builtin.communities import Communities
from dengue_jax.builtin.ir import Ir
from dengue_jax.builtin.seir_delay import SeirDelay
from dengue_jax.builtin.seir_sei import SeirSei
from dengue_jax.builtin.serotypes import Serotypes
from dengue_jax.builtin.sir_si import SirSi
from dengue_jax.builtin.sir_uv import SirUv
from dengue_jax.core.model import Model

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
