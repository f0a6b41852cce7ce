from dengue_jax.analysis.sensitivity.methods import sobol_indices as sobol_indices  # SHIM
