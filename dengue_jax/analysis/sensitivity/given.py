from dengue_jax.analysis.sensitivity.run import analyse_sweep as from_result  # noqa: F401  # SHIM
