"""Miorelli and Adami 1999: R0, Table 3, and when to spray."""

from collections.abc import Iterator

from dengue_jax.analysis.reproduce.claim import Claim, Runs

STUDIES = ("table", "first-day", "short-horizon", "long-horizon")

# The paper's Table 3: interval, first day, cases, cases prevented, per cent prevented, peak day, end day.
_TABLE = {"daily": (1, 218, 4184.93, 871.77, 17.24, 217, 225), "weekly": (7, 208, 3257.66, 1799.04, 35.58, 209, 216)}


def claims(runs: Runs) -> Iterator[Claim]:
    base = runs["table"].sel(spray_kill=0).isel(spray_interval=0, spray_start=0)
    shares = runs["first-day"].share_prevented.sel(spray_kill=0.9, spray_count=4)
    best = shares.idxmax("spray_start")

    chosen = "The paper omits alpha; ours is derived from this R0, so the match is no independent test."
    yield Claim("R0 is 1.928", base.R0, "within 1 %", 1.928, note=chosen)
    summed = "The paper's value is the sum of Table 3's cases and cases prevented."
    yield Claim("No spraying: cases", base.total_cases, "within 1 %", 5056.70, "people", summed)
    yield Claim("No spraying: start of the epidemic", base.start_day, "within 1 day", 183, "day")

    for name, (interval, day, cases, prevented, percent, peak_day, end_day) in _TABLE.items():
        run = runs["table"].sel(spray_kill=0.9, spray_interval=interval, spray_start=day)
        plan = f"4 x 90 % {name} from day {day}"
        yield Claim(f"{plan}: cases", run.total_cases, "within 1 %", cases, "people")
        yield Claim(f"{plan}: cases prevented", run.cases_prevented, "within 1 %", prevented, "people")
        yield Claim(f"{plan}: share prevented", 100 * run.share_prevented, "within 1 %", percent, "%")
        yield Claim(f"{plan}: peak day", run.peak_day, "within 1 day", peak_day, "day")
        yield Claim(f"{plan}: end of the epidemic", run.end_day, "within 1 day", end_day, "day")
        ours = best.sel(spray_interval=interval)
        yield Claim(f"4 x 90 % {name}: best first day", ours, "within 1 day", day, "day")

    most = shares.max("spray_start")
    gain = most.sel(spray_interval=7) / most.sel(spray_interval=1)
    yield Claim("Weekly rounds prevent more than daily ones (ratio)", gain, "above", 1)
    centres = best + 1.5 * best.spray_interval  # the middle of four rounds
    gap = abs(centres - base.peak_day).max(skipna=False)
    yield Claim("The best rounds centre within a week of the peak (gap)", gap, "below", 7, "day")

    short, long = (runs[f"{name}-horizon"].share_prevented.item() for name in ("short", "long"))
    note = f"7 x 90 % weekly from day 182 prevents {short:.0%} of cases by day 365, and {long:.0%} by day 1500."
    yield Claim("Early spraying mostly postpones (share of gain that lasts)", long / short, "below", 0.5, note=note)
    yield Claim("The comparison with four other models", note="The paper does not describe them.")
