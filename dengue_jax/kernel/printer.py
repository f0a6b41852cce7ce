from dengue_jax.kernel.lowering import gpu_kernel as print_run  # noqa: F401  # SHIM
