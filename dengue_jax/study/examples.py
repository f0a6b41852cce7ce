"""Where the shipped studies are."""

from pathlib import Path


def examples_folder() -> Path:
    """The copy of `sweeps/` inside an installed wheel, or else the checkout's own."""
    package = Path(__file__).resolve().parent.parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "sweeps"
