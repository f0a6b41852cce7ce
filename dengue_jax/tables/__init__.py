"""Users' files to series, columns and edges. Nothing here needs JAX."""
