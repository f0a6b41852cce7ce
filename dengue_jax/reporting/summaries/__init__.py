"""The few lines that a command prints: one module for each kind of result, with its `summarise`."""
