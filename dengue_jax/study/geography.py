from dengue_jax.study.setting import may_differ_by_patch  # noqa: F401  # SHIM
