"""The verdicts on the papers' claims."""

import numpy as np
import xarray as xr

from dengue_jax.analysis.reproduce.claim import VERDICTS
from dengue_jax.formatting import number
from dengue_jax.reporting.content import Content
from dengue_jax.reporting.plots import marks


def describe(result: xr.Dataset) -> Content:
    claims = result.to_dataframe()
    held, failed, unchecked = (int((claims["verdict"] == verdict).sum()) for verdict in VERDICTS)
    content = Content(
        f"Of the papers' {len(claims)} claims: {held} reproduced, {failed} not reproduced, "
        f"and {unchecked} that cannot be checked."
    )
    papers = list(dict.fromkeys(claims["paper"]))
    axes, left = (content.axes("verdicts", "Verdicts by paper", "", 1.6 + 0.3 * len(papers)), np.zeros(len(papers)))
    for verdict, colour in zip(VERDICTS, (marks.BLUE, marks.ORANGE, "#BBBBBB"), strict=True):
        counts = [((claims["paper"] == paper) & (claims["verdict"] == verdict)).sum() for paper in papers]
        axes.barh(range(len(papers)), counts, left=left, color=colour, label=verdict)
        left = left + counts
    axes.set_xlabel("claims")
    axes.locator_params(axis="x", integer=True)
    marks.names_down(axes, papers)
    marks.legend(axes)
    for paper, own in claims.groupby("paper", sort=False):
        rows = []
        for claim in own.itertuples():
            bound, unit = (f"{claim.rule} " * (claim.rule in ("above", "below")), claim.unit * (claim.unit != "1"))
            values = bound + number(claim.published), number(claim.computed)
            rows.append((claim.statement, claim.verdict, *values, unit, claim.note))
        content.table(str(paper).capitalize(), ("claim", "verdict", "paper", "ours", "unit", "note"), rows)
    return content
