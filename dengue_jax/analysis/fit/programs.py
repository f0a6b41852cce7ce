from dengue_jax.analysis.fit.predictor import linearise as with_jacobian  # noqa: F401  # SHIM
