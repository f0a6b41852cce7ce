from dengue_jax.study.source import examples_folder  # noqa: F401  # SHIM
