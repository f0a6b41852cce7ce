from dengue_jax.kernel.ir import UnsupportedError as Unprintable  # noqa: F401  # SHIM
