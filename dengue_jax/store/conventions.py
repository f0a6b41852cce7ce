from dengue_jax.store.netcdf import apply_cf_to_dataset as label_result  # noqa: F401  # SHIM
from dengue_jax.store.netcdf import apply_cf_to_file as label_file  # noqa: F401  # SHIM
