"""How a run ended."""

import enum


class Status(enum.IntEnum):
    """The values of `status`. They are stored in result files, so they never change."""

    ok = 0
    max_steps = 1
    not_finite = 2
    negative = 3
    history_full = 4
    pending = 5

    @property
    def remedy(self) -> str:
        return _REMEDIES[self]


_REMEDIES = {
    Status.history_full: "a delay spans more steps than are stored; raise history in [solver]",
    Status.pending: "the sweep had not got this far; run it again to finish it",
    Status.ok: "nothing to do",
    Status.max_steps: "the step limit was reached; raise max_steps in [solver]",
    Status.not_finite: "the solution blew up or became NaN; check the values, or lower dt if it is set",
    Status.negative: "a compartment or a flow fell below zero; check the values, or lower dt if it is set",
}
