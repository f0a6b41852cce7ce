from dengue_jax.engine.planning.tiles import order_by_similarity as like_runs_together  # noqa: F401  # SHIM
