"""R_t with its interval, and the cases behind it."""

import numpy as np
import xarray as xr

from dengue_jax.formatting import number
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks
from dengue_jax.reporting.summaries.rt import summarise


def describe(result: xr.Dataset) -> Content:
    content, time = Content(marks.first_line(summarise(result))), result["time"].values
    flags = np.array(result["flag"].attrs["flag_meanings"].split())[result["flag"].values]
    mean, upper, sound = result["mean"].values, result["upper"].values, flags == "ok"
    if np.isfinite(mean).any():
        # Flagged windows can be far above the rest, and must not set the scale.
        top = max(1.5, 1.1 * np.nanmax(upper[sound] if sound.any() else upper))
        caption = "Cases grow while R_t is above the dashed line."
        caption += " Flagged windows are early, or have few cases." * bool((~sound & np.isfinite(mean)).any())
        caption += " Some run off the top." * bool((upper > top).any())
        axes = content.axes("rt", "The reproduction number R_t", caption)
        marks.line(axes, time, np.where(sound, mean, np.nan), "mean", color=marks.BLUE, linewidth=1.1, zorder=3)
        marks.band(axes, time, result["lower"].values, upper, "95 % interval", 0.25)
        if not sound.all():
            marks.line(axes, time, np.where(sound, np.nan, mean), "flagged", color=marks.ORANGE, linewidth=1.1)
        marks.threshold(axes)
        axes.set(ylim=(0, top), ylabel="R_t (cases for each case)")
        marks.time_axis(axes, result["time"])
        marks.legend(axes)

    window = f"{result.attrs['window']} {result.attrs['period']}{'s' * int(result.attrs['window'] > 1)}"
    axes = content.axes("cases", "The cases behind it", "R_t is about the ratio of the two lines.")
    marks.line(axes, time, result["cases"].values, "local cases", color="#222222", linewidth=1)
    marks.line(axes, time, result["infectiousness"].values, "expected if R_t were 1", color=marks.ORANGE)
    marks.time_axis(axes, result["time"])
    marks.value_axis(axes, f"cases in {window}")
    marks.legend(axes)
    names = ("mean", "lower", "upper", "cases")
    rows = [
        (marks.moment(time[at]), *(number(result[name].values[at]) for name in names), str(flags[at]))
        for at in range(time.size)[-8:]
    ]
    content.table("The latest windows", ("ending", *names, "flag"), rows)
    return content
