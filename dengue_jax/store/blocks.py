from dengue_jax.store.netcdf import slabs  # noqa: F401  # SHIM
