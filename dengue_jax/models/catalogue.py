"""The built-in models, by the names that users type."""

from dengue_jax.models.aquatic import Aquatic
from dengue_jax.models.base import Model
from dengue_jax.models.communities import Communities
from dengue_jax.models.ir import Ir
from dengue_jax.models.seir_delay import SeirDelay
from dengue_jax.models.seir_sei import SeirSei
from dengue_jax.models.serotypes import Serotypes
from dengue_jax.models.sir_si import SirSi
from dengue_jax.models.sir_uv import SirUv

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
