"""The option of every command whose answer rests on the latest counts."""

from typing import Annotated

import typer

Incomplete = Annotated[int, typer.Option(metavar="N", help="Set the last N periods aside, as not yet fully reported.")]
