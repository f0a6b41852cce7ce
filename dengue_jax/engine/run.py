from dengue_jax.engine.sweep import Sweep as Sweep  # noqa: F401  # SHIM
