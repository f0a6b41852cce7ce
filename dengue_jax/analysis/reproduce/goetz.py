from dengue_jax.analysis.reproduce.papers import endemic_infectious as endemic_infectious  # SHIM
