from dengue_jax.reporting import backtest, forecast, optimise, sensitivity  # noqa: F401  # SHIM
