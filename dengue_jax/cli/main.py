"""The entry point of `dengue-jax`, and how faults and warnings reach the user."""

import atexit
import gc
import sys
import warnings
from typing import Annotated

import typer

from dengue_jax.cli.commands import app, escape_controls
from dengue_jax.cli.options import RENAMED
from dengue_jax.errors import DengueWarning, InputError
from dengue_jax.spelling import spelling
from dengue_jax.version import __version__


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dengue-jax {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Dengue scenarios by the million, on JAX and diffrax."""


def _print_to_stderr(kind: str, message: object) -> None:
    print(f"{kind}: {escape_controls(str(message).strip())}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _print_to_stderr("warning", message)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit with 0 when done, 2 for bad input, and 1 when the system fails."""
    atexit.register(gc.freeze)  # collecting JAX's objects at exit takes a noticeable time
    gc.set_threshold(50_000)  # and so does looking through them again and again while it is imported
    with warnings.catch_warnings(), spelling("command", RENAMED):
        warnings.simplefilter("always", DengueWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="dengue-jax")
        except (InputError, OSError) as error:
            _print_to_stderr("error", error)
            sys.exit(2 if isinstance(error, InputError) else 1)
