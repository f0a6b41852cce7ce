from dengue_jax.reporting.backtest import summarise  # noqa: F401  # SHIM
