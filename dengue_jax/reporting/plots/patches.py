from dengue_jax.reporting.sweep.patches import patch_outlines as _outlines  # noqa: F401  # SHIM
