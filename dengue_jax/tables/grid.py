from dengue_jax.tables.formats.sources import describe, read_grid  # noqa: F401  # SHIM
from dengue_jax.tables.table import Grid  # noqa: F401  # SHIM
