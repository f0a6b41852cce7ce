"""From the keys of a study to a checked Problem. Nothing here needs JAX."""
