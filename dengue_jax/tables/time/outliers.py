"""A few dates far from all the others, as from a mistyped year or a date of birth given as the date of onset."""

import numpy as np

from dengue_jax.errors import warn
from dengue_jax.spelling import option
from dengue_jax.tables.table import Table
from dengue_jax.tables.time.roles import TimeColumns

_LEAST_GAP_DAYS = 120
_LEAST_GAP_SPACINGS = 5  # times the spacing that nine in ten of the dates keep within
_MOST_OUTLYING = 0.1  # of the rows, at each end
_LEAST_MULTIYEAR_GAP_DAYS = 730
_MOST_BEYOND_MULTIYEAR_GAP = 0.25  # of the rows. More are taken for another outbreak
_MOST_NAMED = 5


def warn_of_outlying_dates(table: Table, time: TimeColumns, starts: np.ndarray) -> None:
    """Warn of rows that a long gap parts from the rest, and say how to leave them out. `starts` has each row's date."""
    dates, rows_by_date = np.unique(starts[~np.isnat(starts)], return_counts=True)
    if len(dates) < 4:
        return
    steps = np.diff(dates).astype(int)
    spacing = np.quantile(np.sort(steps)[:-1], 0.9, method="lower")
    is_long = steps > max(_LEAST_GAP_DAYS, _LEAST_GAP_SPACINGS * spacing)
    rows_before = np.cumsum(rows_by_date)[:-1]
    rows_after = rows_by_date.sum() - rows_before
    few = max(1, _MOST_OUTLYING * rows_by_date.sum())
    median_step = np.quantile(steps, 0.5, method="lower")
    is_multiyear = steps > max(_LEAST_MULTIYEAR_GAP_DAYS, _LEAST_GAP_SPACINGS * median_step)
    is_multiyear &= steps[is_multiyear].sum() > steps.sum() / 2  # or else it is a break in surveillance
    some = _MOST_BEYOND_MULTIYEAR_GAP * rows_by_date.sum()
    follows_strays = (is_long & (rows_before <= few)) | (is_multiyear & (rows_before <= some))
    precedes_strays = (is_long & (rows_after <= few)) | (is_multiyear & (rows_after <= some))
    for gap in np.flatnonzero(follows_strays)[-1:]:
        _warn(table, time, starts <= dates[gap], f"{steps[gap]:,} days or more before", ">", dates[gap + 1])
    for gap in np.flatnonzero(precedes_strays)[:1]:
        _warn(table, time, starts > dates[gap], f"{steps[gap]:,} days or more after", "<", dates[gap])


def _warn(table: Table, time: TimeColumns, outlying: np.ndarray, where: str, sign: str, limit: np.datetime64) -> None:
    """`limit` is the nearest date of the other rows, which all compare with it by `sign`."""
    strays = table.keep(outlying)
    numbers = list(dict.fromkeys(strays.row_numbers))
    listed = ", ".join(map(str, numbers[:_MOST_NAMED]))
    if len(numbers) > _MOST_NAMED:
        listed += f" and {len(numbers) - _MOST_NAMED:,} more"
    subject = f"Rows {listed} are" if len(numbers) > 1 else f"Row {listed} is"
    example = " ".join(strays.cells[name][0] for name in time.required())
    condition = _condition_without(strays, table.keep(~outlying), time, sign, limit)
    remedy = f"or leave them out with {option('where', condition)}" if condition else "or remove their rows"
    warn(
        f'{subject} dated {where} all the others, as in "{example}", and the series is stretched over that time. '
        f"If the dates are mistyped, correct them, {remedy}."
    )


def _condition_without(
    strays: Table, others: Table, time: TimeColumns, sign: str, limit: np.datetime64
) -> dict[str, str] | None:
    """Return a value of the option `where` that keeps just the `others`, if there is one."""
    if "date" in time.roles:
        return {f"{time.roles['date']}{sign}=": str(limit)}
    for name in sorted(time.required(), key=lambda name: name != time.roles.get("year")):
        cells = set(strays.cells[name])
        if not cells.isdisjoint(others.cells[name]):
            continue
        if len(cells) == 1:
            return {f"{name}!=": cells.pop()}
        if all(cell.isdecimal() for cell in others.cells[name]):
            nearest = min if sign == ">" else max
            return {f"{name}{sign}=": nearest(others.cells[name], key=int)}
    return None
