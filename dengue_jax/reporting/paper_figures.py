from dengue_jax.reporting.reproduce import draw_paper  # noqa: F401  # SHIM
