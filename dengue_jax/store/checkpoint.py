"""The finished chunks of a sweep, kept beside its output until that is whole. docs/large-sweeps.md has the format."""

import json
import shutil
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from dengue_jax.errors import InputError, collecting_warnings, warn
from dengue_jax.solve.settings import Status
from dengue_jax.store.atomic import replacing
from dengue_jax.store.conventions import label_file
from dengue_jax.store.netcdf import blank_runs, opened, write_runs
from dengue_jax.store.results import write_result
from dengue_jax.tables.hdf5 import has_locks
from dengue_jax.tables.stored import open_result

CHECKPOINT_FORMAT = 1
Runs = Mapping[str, np.ndarray]


def folder_of(output: Path) -> Path:
    output = output.resolve()
    return output.with_name(f"{output.name}.parts")


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member)
        # The CRC-32 is checked at a member's end, which a damaged header could keep NumPy from reaching.
        if member.read(1):
            raise zipfile.BadZipFile(name)
    return array


class Checkpoint:
    """In a `with` block it is locked against other processes, until that ends or the process dies."""

    def __init__(self, output: Path) -> None:
        self.output, self.root = output, folder_of(output)
        self.fingerprint, self.runs, self.chunk = "", 0, 0

    def __enter__(self) -> Self:
        import filelock

        self.root.mkdir(exist_ok=True)
        self._lock = ExitStack()
        # filelock's own fallback is a marker file, which would outlive a kill and refuse the resume.
        if not has_locks(self.root):
            with collecting_warnings(apart=True):
                warn(f"without file locks, nothing stops a second sweep to {self.output}. Run one at a time.")
            return self
        try:
            self._lock.enter_context(filelock.FileLock(self.root / "lock", timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"{self.output}: another sweep is writing it now. Wait, or choose another output."
            ) from None
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        with self._lock:
            if any(self.root.glob("*/*.npz")):
                if isinstance(error, KeyboardInterrupt | OSError):
                    full = isinstance(error, OSError) and not isinstance(error, PermissionError)
                    remedy = "free some space if the disk is full, and " * full
                    warn(f"stopped. What is done is kept in {self.root}: {remedy}run the same command to resume.")
                return
            shutil.rmtree(self.root, ignore_errors=True)
            held = (self.root / "lock").exists()
        # Windows and NFS keep an open file, and so its folder, until it is closed.
        with suppress(OSError):
            if held:
                (self.root / "lock").unlink(missing_ok=True)
            self.root.rmdir()

    @property
    def folder(self) -> Path:
        return self.root / self.fingerprint

    @property
    def frame(self) -> Path:
        return self.folder / "frame.nc"

    def begin(self, fingerprint: str, runs: int, chunk: int) -> None:
        """Take up the chunks of this fingerprint. Others are left alone, in case the change is undone."""
        self.fingerprint, self.runs, self.chunk = fingerprint, runs, chunk
        if not self.saved() and any(self.root.glob("*/*.npz")):
            warn(
                "the study, its files, its model or the software changed since the unfinished sweep, so this "
                "one starts afresh."
            )
        self.folder.mkdir(exist_ok=True)
        for litter in [*self.root.glob("*/.*.tmp"), *self.root.glob("*/whole.nc"), *self.root.glob(".*.tmp")]:
            litter.unlink()
        with replacing(self.root / "manifest.json") as scratch:
            scratch.write_text(
                json.dumps({"format": CHECKPOINT_FORMAT, "fingerprint": fingerprint, "runs": runs, "chunk": chunk})
            )

    def saved(self) -> list[int]:
        """The first run of each chunk that has a file."""
        starts = (int(file.stem) for file in self.folder.glob("*.npz") if file.stem.isdecimal())
        return sorted(start for start in starts if start < self.runs and start % self.chunk == 0)

    def write(self, start: int, results: Runs) -> None:
        # No fsync: a file that a power cut spoils fails its checksum, and is solved again.
        with replacing(self.folder / f"{start:012}.npz", durable=False) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, **results, **{"#": np.array([f"{self.fingerprint} {start}", *results])})

    def read(self, start: int) -> dict[str, np.ndarray] | None:
        """A chunk, or None if it is absent, fails its CRC-32, or belongs elsewhere."""
        try:
            with zipfile.ZipFile(self.folder / f"{start:012}.npz") as archive:
                label, *names = _array(archive, "#").tolist()
                if label != f"{self.fingerprint} {start}":
                    return None
                return {name: _array(archive, name) for name in names}
        except Exception:  # damage shows as any of a dozen errors
            return None

    def gather(self, chunks: Iterable[tuple[int, Runs]], output: Path, finish: Callable[[Any], None]) -> None:
        """Write the frame with `chunks` in it to `output`. `finish` gets the open file once they are all in."""

        def fill(path: Path) -> None:
            shutil.copyfile(self.frame, path)
            with opened(path, "a") as file:
                write_runs(file, chunks)
                finish(file)
                label_file(file)

        # Scratch files go in the checkpoint, so that a kill leaves no litter beside the output.
        within = self.root if output == self.output else None
        if output.suffix.lower() != ".csv":
            with replacing(output, within=within) as scratch:
                fill(scratch)
            return
        fill(self.folder / "whole.nc")
        with open_result(self.folder / "whole.nc") as whole:
            write_result(whole, output, within)

    def finish(self) -> None:
        for folder in self.root.glob("*/"):
            shutil.rmtree(folder, ignore_errors=True)


def snapshot(unfinished: Path, output: Path) -> None:
    """Write what a sweep to `unfinished` has done so far, whether or not it still runs. The rest is `pending`."""
    checkpoint = Checkpoint(unfinished.with_suffix("") if unfinished.suffix == ".parts" else unfinished)
    try:
        manifest = json.loads((checkpoint.root / "manifest.json").read_text())
        if manifest["format"] > CHECKPOINT_FORMAT:
            raise InputError(
                f"{checkpoint.root} has format {manifest['format']}, newer than this release reads. Upgrade."
            )
        checkpoint.fingerprint, checkpoint.runs, checkpoint.chunk = (
            manifest[key] for key in ("fingerprint", "runs", "chunk")
        )
        with opened(checkpoint.frame, "r") as file:
            blank, earlier = (
                blank_runs(file, min(checkpoint.chunk, checkpoint.runs), Status.pending),
                json.loads(file.warnings),
            )
    except InputError:
        raise
    except (OSError, ValueError, KeyError):
        whole = " It is finished: open it as it is." if checkpoint.output.is_file() else ""
        raise InputError(f"{unfinished}: there is no readable unfinished sweep in {checkpoint.root}.{whole}") from None
    if output.resolve() == checkpoint.output.resolve():
        raise InputError(f"{output} is where the finished sweep will go. Choose another name.")
    done = 0

    def chunks() -> Iterable[tuple[int, Runs]]:
        nonlocal done
        for start in range(0, checkpoint.runs, checkpoint.chunk):
            results = checkpoint.read(start)
            done += len(results["status"]) if results else 0
            yield (start, results or {name: values[: checkpoint.runs - start] for name, values in blank.items()})

    def finish(file: Any) -> None:
        warn(
            message
            := f"the sweep is unfinished: {done:,} of {checkpoint.runs:,} runs are done, and the rest are pending."
        )
        file.warnings = json.dumps([*earlier, message], ensure_ascii=False)

    checkpoint.gather(chunks(), output, finish)
