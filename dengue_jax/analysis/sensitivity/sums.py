from dengue_jax.analysis.sensitivity.streaming import GroupSums as GroupSums  # SHIM
