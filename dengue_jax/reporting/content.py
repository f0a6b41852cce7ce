from dengue_jax.reporting.page import Content, content_of  # noqa: F401  # SHIM
