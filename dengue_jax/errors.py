"""What the package raises and warns of."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says what, where, and what would work."""


class DengueWarning(UserWarning):
    """The result stands, but needs care."""


def warn(message: str) -> None:
    """Warn the user, and record the message for the result that is being made."""
    collectors = _collectors.get()
    if collectors and message in collectors[0]:
        return
    for messages in collectors:
        messages.append(message)
    warnings.warn(message, DengueWarning, stacklevel=2)


@contextmanager
def collecting_warnings(apart: bool = False) -> Iterator[list[str]]:
    """Yield a list that gains every message given to `warn` inside the block; if `apart`, outer lists do not."""
    messages: list[str] = []
    token = _collectors.set((*(() if apart else _collectors.get()), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` in front of any InputError raised inside the block."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(where):
            raise
        raise InputError(f"{where} {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or else the first few."""
    by_folded = {name.casefold(): name for name in known}
    folded = str(word).casefold()

    def nearness(name: str) -> tuple[float, int]:
        # Among equals, a slip of one key beats letters in another order: beta_hn is beta_hm, and not beta_mh.
        return difflib.SequenceMatcher(None, name, folded).ratio(), sum(map(str.__eq__, name, folded))

    if close := difflib.get_close_matches(folded, by_folded, n=20, cutoff=0.55):
        return f'Did you mean "{by_folded[max(close, key=nearness)]}"?'
    names = list(by_folded.values())
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}."
