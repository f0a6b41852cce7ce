from dengue_jax.engine.replicates import outcome_probabilities as chances  # noqa: F401  # SHIM
