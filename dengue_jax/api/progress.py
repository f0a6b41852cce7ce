"""A progress bar on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager

from dengue_jax.progress import Advance, Progress, no_progress


def shown(wanted: bool) -> Progress:
    return _bar if wanted else no_progress


@contextmanager
def _bar(total: int, unit: str, done: int) -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn(f"{{task.completed:,}} of {{task.total:,}} {unit}"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.advance(task, count)
