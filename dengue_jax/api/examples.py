"""The example studies."""

from pathlib import Path

from dengue_jax.api.delivery import PathLike
from dengue_jax.errors import InputError
from dengue_jax.study.examples import examples_folder


def examples(folder: PathLike) -> list[Path]:
    """Write the example studies and their files into `folder`, and return their paths.

    If a file of the same name is there with other contents, nothing is written.
    """
    source = examples_folder()
    files = sorted(file for file in source.rglob("*") if file.is_file() and "__pycache__" not in file.parts)
    copies = {Path(folder) / file.relative_to(source): file.read_bytes() for file in files}
    try:
        for path, content in copies.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} exists and differs from the example. Move it, or choose another folder.")
        for path, content in copies.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except (PermissionError, NotADirectoryError, FileExistsError, IsADirectoryError, FileNotFoundError) as error:
        raise InputError(f"{error.filename} cannot be written ({error.strerror}). Choose another folder.") from None
    return list(copies)
