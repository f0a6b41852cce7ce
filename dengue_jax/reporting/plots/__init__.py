"""The finding, figures and tables of a result: one module for each kind, with its `describe`."""
