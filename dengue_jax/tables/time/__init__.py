"""From a table's columns to an unbroken time axis.

Read in this order: `roles.py` finds the columns that tell the time, `starts.py` finds the day on which each row
starts, and `periods.py` finds what each row covers. `dates.py` parses a single cell.
"""
