from dengue_jax.study.design import SOBOL_LIMIT, UnitSample  # noqa: F401  # SHIM
from dengue_jax.study.design import inverse_cdf as stretch  # noqa: F401  # SHIM
