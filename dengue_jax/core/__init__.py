"""What a model is: its parameters, states, axes, flows and events.

Start at `model.py`, the short contract that a modeller writes. `system.py` is its other half: the `System` that the
solver derives from a model, and that every wrapper in `dengue_jax.compose` takes and gives.
"""
