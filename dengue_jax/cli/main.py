"""The `dengue-jax` command: its subcommands, and how faults and warnings reach the user."""

import atexit
import gc
import sys
import warnings
from typing import Annotated, Any

import typer

from dengue_jax.cli import analyses, fit, forecast, outlook, read, report, reproduce, rt, studies
from dengue_jax.errors import DengueWarning, InputError
from dengue_jax.spelling import spelling
from dengue_jax.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    studies.models,
    studies.examples,
    studies.sweep,
    studies.peek,
    analyses.sensitivity,
    analyses.optimise,
    read.read,
    fit.fit,
    rt.rt,
    forecast.forecast,
    outlook.outlook,
    report.report,
    reproduce.reproduce,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dengue-jax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Dengue scenarios by the million, on JAX and diffrax."""


def _say(kind: str, message: object) -> None:
    """One line on stderr. Control characters from a user's file are shown, not sent to the terminal."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message).strip())
    print(f"{kind}: {text}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(arguments: list[str] | None = None) -> None:
    """Exit 0 when done, 2 for bad input, and 1 when the system fails us."""
    atexit.register(gc.freeze)  # collecting JAX's objects at exit takes a noticeable time
    gc.set_threshold(50_000)  # and so does looking through them again and again while it is imported
    with warnings.catch_warnings(), spelling("command", {"start": "from"}):
        warnings.simplefilter("always", DengueWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="dengue-jax")
        except (InputError, OSError) as error:
            _say("error", error)
            sys.exit(2 if isinstance(error, InputError) else 1)
