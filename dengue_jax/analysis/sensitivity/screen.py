from dengue_jax.analysis.sensitivity.streaming import Screen as Screen  # SHIM
