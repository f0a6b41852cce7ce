"""The finished chunks of a sweep, kept beside its output until that is whole. docs/large-sweeps.md has the format."""

from __future__ import annotations

import json
import shutil
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

import numpy as np

from dengue_jax.errors import InputError, collecting_warnings, warn
from dengue_jax.solve.settings import Status
from dengue_jax.store.atomic import atomic_write
from dengue_jax.store.netcdf import apply_cf_to_file, blank_runs, open_netcdf, write_runs
from dengue_jax.store.results import write_result
from dengue_jax.study.design import Rows
from dengue_jax.tables.hdf5 import has_locks
from dengue_jax.tables.stored import open_result

if TYPE_CHECKING:
    import netCDF4

CHECKPOINT_FORMAT = 1
_COORDINATE_RTOL = 1e-12  # another version of a library may round a draw differently
_VALUES_PER_READ = 1 << 20


class ChunkFolder:
    """The chunks of one sweep, in a folder that is named by its fingerprint. A chunk is named by its first run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fingerprint = path.name
        self.frame = path / "frame.nc"  # the result's coordinates and labels, with no values

    def starts(self) -> list[int]:
        """Return the first run of each chunk that has a file, in order."""
        return sorted(int(file.stem) for file in self.path.glob("*.npz") if file.stem.isdecimal())

    def siblings(self) -> list[ChunkFolder]:
        """Return the folders in which other sweeps to the same output have left chunks."""
        folders = [ChunkFolder(path) for path in sorted(self.path.parent.glob("*/")) if path != self.path]
        return [folder for folder in folders if folder.starts()]

    def write(self, start: int, results: Rows) -> None:
        header = np.array([self._label(start), *results])
        # No fsync: a file that a power cut spoils fails its checksum, and is solved again.
        with atomic_write(self._file(start), durable=False) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, **results, **{"#": header})

    def read(self, start: int) -> Rows | None:
        """Return a chunk, or None if it is absent, fails its CRC-32, or belongs elsewhere."""
        try:
            with zipfile.ZipFile(self._file(start)) as archive:
                label, *names = _read_array(archive, "#").tolist()
                return {name: _read_array(archive, name) for name in names} if label == self._label(start) else None
        except Exception:  # damage shows as any of a dozen errors
            return None

    def has_same_frame(self, other: ChunkFolder, outputs: Collection[str]) -> bool:
        """Return whether both have the same study, variables and coordinates: the variables that are not `outputs`."""
        try:
            with open_netcdf(self.frame, "r") as ours, open_netcdf(other.frame, "r") as theirs:
                if _describe_frame(ours) != _describe_frame(theirs):
                    return False
                return all(_same_values(ours[name], theirs[name]) for name in ours.variables if name not in outputs)
        except (OSError, ValueError, AttributeError):  # a frame is absent or damaged
            return False

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def _file(self, start: int) -> Path:
        return self.path / f"{start:012}.npz"

    def _label(self, start: int) -> str:
        return f"{self.fingerprint} {start}"


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member)
        # The CRC-32 is checked at a member's end, which a damaged header could keep NumPy from reaching.
        if member.read(1):
            raise zipfile.BadZipFile(name)
    return array


def _describe_frame(frame: netCDF4.Dataset) -> tuple[object, dict[str, object]]:
    """Return the study, and the dimensions, shape, type and units of each variable."""
    return json.loads(frame.study), {
        name: (variable.dimensions, variable.shape, variable.dtype, getattr(variable, "units", None))
        for name, variable in frame.variables.items()
    }


def _same_values(first: netCDF4.Variable, second: netCDF4.Variable) -> bool:
    def same(ours: np.ndarray, theirs: np.ndarray) -> bool:
        if ours.dtype.kind == "f":
            return np.allclose(ours, theirs, _COORDINATE_RTOL, 0, equal_nan=True)
        return np.array_equal(ours, theirs)

    blocks = (slice(start, start + _VALUES_PER_READ) for start in range(0, len(first), _VALUES_PER_READ))
    return all(same(first[block], second[block]) for block in blocks)


class Checkpoint:
    """The folder `<output>.parts`. A `with` block locks it against other processes, until that or the process ends."""

    def __init__(self, output: Path) -> None:
        self.output = output
        resolved = output.resolve()
        self.root = resolved.with_name(f"{resolved.name}.parts")
        self.manifest = self.root / "manifest.json"
        self._lock_file = self.root / "lock"
        self._lock = ExitStack()

    def __enter__(self) -> Self:
        import filelock

        self.root.mkdir(exist_ok=True)
        # filelock's own fallback is a marker file, which would outlive a kill and refuse the resume.
        if not has_locks(self.root):
            with collecting_warnings(apart=True):
                warn(f"without file locks, nothing stops a second sweep to {self.output}. Run one at a time.")
            return self
        try:
            self._lock.enter_context(filelock.FileLock(self._lock_file, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"{self.output}: another sweep is writing it now. Wait, or choose another output."
            ) from None
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        """Release the lock, and remove the folder unless it holds chunks."""
        with self._lock:
            if any(self.root.glob("*/*.npz")):
                if isinstance(error, KeyboardInterrupt | OSError):
                    disk_may_be_full = isinstance(error, OSError) and not isinstance(error, PermissionError)
                    remedy = "free some space if the disk is full, and " if disk_may_be_full else ""
                    warn(f"stopped. What is done is kept in {self.root}: {remedy}run the same command to resume.")
                return
            shutil.rmtree(self.root, ignore_errors=True)
            lock_file_remains = self._lock_file.exists()
        # Windows and NFS keep an open file, and so its folder, until it is closed.
        with suppress(OSError):
            if lock_file_remains:
                self._lock_file.unlink(missing_ok=True)
            self.root.rmdir()

    def saved_bytes(self) -> int:
        return sum(file.stat().st_size for file in self.root.glob("*/*.npz"))

    def begin(self, fingerprint: str, runs: int, chunk: int) -> ChunkFolder:
        """Record this as the latest sweep, remove the scratch files of any killed one, and return its folder."""
        folder = ChunkFolder(self.root / fingerprint)
        folder.path.mkdir(exist_ok=True)
        for scratch in [*self.root.glob("*/.*.tmp"), *self.root.glob("*/whole.nc"), *self.root.glob(".*.tmp")]:
            scratch.unlink()
        manifest = {"format": CHECKPOINT_FORMAT, "fingerprint": fingerprint, "runs": runs, "chunk": chunk}
        with atomic_write(self.manifest) as scratch:
            scratch.write_text(json.dumps(manifest))
        return folder

    def gather(
        self,
        folder: ChunkFolder,
        chunks: Iterable[tuple[int, Rows]],
        output: Path,
        complete: Callable[[netCDF4.Dataset], None],
    ) -> None:
        """Write the folder's frame with `chunks` in it to `output`. `complete` gets the open file once all are in."""

        def write_netcdf(path: Path) -> None:
            shutil.copyfile(folder.frame, path)
            with open_netcdf(path, "a") as file:
                write_runs(file, chunks)
                complete(file)
                apply_cf_to_file(file)

        # Scratch files go in the checkpoint, so that a kill leaves no litter beside the output.
        scratch_folder = self.root if output == self.output else None
        if output.suffix.lower() == ".csv":
            write_netcdf(folder.path / "whole.nc")
            with open_result(folder.path / "whole.nc") as result:
                write_result(result, output, scratch_folder)
        else:
            with atomic_write(output, within=scratch_folder) as scratch:
                write_netcdf(scratch)

    def finish(self) -> None:
        """Remove the chunks of every sweep to this output."""
        for path in self.root.glob("*/"):
            ChunkFolder(path).remove()


def snapshot(unfinished: Path, output: Path) -> None:
    """Write what a sweep to `unfinished` has done so far, whether or not it still runs. The rest is `pending`."""
    checkpoint = Checkpoint(unfinished.with_suffix("") if unfinished.suffix == ".parts" else unfinished)
    try:
        folder, runs, chunk = _read_manifest(checkpoint)
        with open_netcdf(folder.frame, "r") as frame:
            pending = blank_runs(frame, min(chunk, runs), Status.pending)
            earlier_warnings = json.loads(frame.warnings)
    except InputError:
        raise
    except (OSError, ValueError, KeyError):
        hint = " It is finished: open it as it is." if checkpoint.output.is_file() else ""
        raise InputError(f"{unfinished}: there is no readable unfinished sweep in {checkpoint.root}.{hint}") from None
    if output.resolve() == checkpoint.output.resolve():
        raise InputError(f"{output} is where the finished sweep will go. Choose another name.")
    done = 0

    def chunks() -> Iterator[tuple[int, Rows]]:
        nonlocal done
        for start in range(0, runs, chunk):
            results = folder.read(start)
            if results is None:
                yield start, {name: values[: runs - start] for name, values in pending.items()}
            else:
                done += len(results["status"])
                yield start, results

    def record_warning(file: netCDF4.Dataset) -> None:
        message = f"the sweep is unfinished: {done:,} of {runs:,} runs are done, and the rest are pending."
        warn(message)
        file.warnings = json.dumps([*earlier_warnings, message], ensure_ascii=False)

    checkpoint.gather(folder, chunks(), output, record_warning)


def _read_manifest(checkpoint: Checkpoint) -> tuple[ChunkFolder, int, int]:
    """Return the latest sweep's folder, its number of runs, and the number in a chunk."""
    manifest = json.loads(checkpoint.manifest.read_text())
    if manifest["format"] > CHECKPOINT_FORMAT:
        raise InputError(f"{checkpoint.root} has format {manifest['format']}, newer than this release reads. Upgrade.")
    return ChunkFolder(checkpoint.root / manifest["fingerprint"]), manifest["runs"], manifest["chunk"]
