from dengue_jax.analysis.fit.unknowns import Curve as Curve  # SHIM
from dengue_jax.analysis.fit.unknowns import Link as Link  # SHIM
from dengue_jax.analysis.fit.unknowns import RainDriven as RainDriven  # SHIM
