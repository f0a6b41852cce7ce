"""Rain in mm and temperature in °C, for one station a group. Start at `readings.py`; `values.py` converts units."""
