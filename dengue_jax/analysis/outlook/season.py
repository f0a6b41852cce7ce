from dengue_jax.analysis.outlook.result import RECENT_PERIODS as RECENT  # noqa: F401  # SHIM
