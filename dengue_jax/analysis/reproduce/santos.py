"""Santos 2017: three tests on patches, and the paper's own scheme."""

from collections.abc import Iterator

from dengue_jax.analysis.reproduce.claim import Claim, Runs
from dengue_jax.solve.settings import Status

STUDIES = ("one-patch", "two-patches", "five-patches", "printed-step", "fine-step")


def claims(runs: Runs) -> Iterator[Claim]:
    one, two, five = (runs[name] for name in STUDIES[:3])
    each, own = "individuals", "The travel rates are our own."

    yield Claim("Test 1: infected humans infect mosquitoes (peak I_m)", one.I_m.max(), "above", 1, each)
    filled = one.A.sel(time=1) / one.A.max()
    yield Claim("Test 1: the aquatic phase fills fast (day 1 over its peak)", filled, "above", 0.9)

    first, second = two.I_h.max("time")
    yield Claim("Test 2: mosquitoes infect patch 1 (peak I_h)", first, "above", 1, "people", own)
    yield Claim("Test 2: travel brings dengue to patch 2 (peak I_h)", second, "above", 1, "people", own)
    reached = five.I_h.max("time").min(skipna=False)
    yield Claim("Test 3: dengue reaches all patches (least peak I_h)", reached, "above", 1, "people", own)
    carriers = five.I_m.max("time")
    empty = int((five.S_m.max("time") == 0).sum())
    note = f"{own} Patches that never have a mosquito, given the printed start: {empty}."
    statement = "Test 3: mosquitoes are infected in all patches (least peak I_m)"
    yield Claim(statement, carriers.min(skipna=False), "above", 0, each, note)

    for name, dt in (("printed-step", 0.01), ("fine-step", 0.001)):
        status = Status(int(runs[name].status))
        note = "The value to match is our default solver's."
        if status != Status.ok:
            note = f"The run fails ({status.name}): the start is too stiff for this step. {note}"
        statement = f"The paper's scheme solves test 1 at dt = {dt} (cases)"
        yield Claim(statement, runs[name].total_cases, "within 1 %", one.total_cases, "people", note)
    yield Claim("The curves of tests 2 and 3", note="The paper's travel rates are random and unprinted.")
