"""What an outlook takes for granted, in plain words, and how to change each."""

import json

from dengue_jax.lazy import xr
from dengue_jax.reporting.content import Table
from dengue_jax.reporting.summaries.outlook import date, horizon, percent

_FIXED = "fixed here; fit and sweep take other models"


def assumptions(result: "xr.Dataset") -> Table:
    attrs, study = result.attrs, json.loads(result.attrs["study"])
    defaults, biology, period = json.loads(attrs["defaults"]), study["set"], attrs["period"]
    ill, bites = 1 / biology["gamma"], 1 / biology["rho"]
    immune = f"{100 * attrs['immune']:g} % of people were immune on {date(attrs['start'])}. "
    if "immune" in defaults:
        seen = "years of dengue" if attrs["immune"] else "under two years"
        immune += f"That is a guess, made because the counts cover {seen}; a blood survey would tell. "
    susceptible = float(result["susceptible"].dropna("time")[-1])
    immune += f"It leaves {percent(susceptible)} able to catch dengue when the counts end."
    reported = f"{100 * attrs['reporting']:g} % of infections are reported, and that never changes."
    if "reporting" in defaults:
        reported += (
            " That is only a default: most dengue infections are mild and never counted, so the true number of "
            "infections is likely to be many times larger."
        )
    aside = attrs["incomplete"]
    last = f"The last {f'{aside} {period}s are' if aside > 1 else f'{period} is'} set aside as incomplete. "
    rows = [
        ("immunity", immune, "--immune SHARE"),
        ("reporting", reported, "--reporting SHARE"),
        ("people", f"{attrs['population']:,.0f} people live here, and all are equally exposed.", "--population N"),
        (
            "counts",
            f"The model follows the counts from {date(attrs['start'])} to {date(attrs['last_count'])}.",
            "--from DATE, --until DATE",
        ),
        ("late reports", last * bool(aside) + f"Every {period} that is used is fully reported.", "--incomplete N"),
        (
            "the future",
            "Transmission goes on from its last level, toward its usual season if the counts show one, and "
            f"strays as much as it did before. Nothing after {horizon(result)} is counted.",
            "--ahead DAYS",
        ),
        (
            "the disease",
            f"A person is infectious for {ill:.3g} days and a mosquito lives {bites:.3g}, so one infection leads "
            f"to the next in about {ill + bites:.0f} days.",
            "gamma and rho, under [set] in the plans",
        ),
        (
            "the virus",
            "There is one type, and infection protects for life. Nobody brings it in from outside, so a chain of "
            "infection that is cut stays cut, which flatters any plan.",
            _FIXED,
        ),
    ]
    if "plan" in result.dims:
        spraying = (
            "Each round kills the stated share of all adult mosquitoes in the whole area, and new ones hatch as "
            "before. The counts cannot check that share. If only part of the area is sprayed, lower it."
        )
        rows.append(("spraying", spraying, "spray_kill in the plans"))
    if "economics" in study:
        prices = (
            "A price or a DALY for cases is for each infection, reported or not. Both are discounted to "
            f"{date(attrs['last_count'])}."
        )
        rows.append(("prices", prices, "[economics] in the plans"))
    return Table("", ("about", "assumption", "to change it"), rows)
