"""A `Grid` of cells to a `Table` with one record a row. Start at `lay_out` in `reshape.py`."""
