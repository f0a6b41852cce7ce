from dengue_jax.engine.chunks import LocalChunkSolver as Engine  # noqa: F401  # SHIM
