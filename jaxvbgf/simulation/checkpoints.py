"""Finished blocks on disk, so that a study can resume. docs/formats.md describes the files.

Every later release must resume what this one writes: to change the form, raise FORMAT_VERSION and
migrate the old one here.
"""

import contextlib
import io
import json
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import filelock
import numpy as np

from jaxvbgf.errors import InputError, warn
from jaxvbgf.files import PARTIAL, write_atomically
from jaxvbgf.simulation.blocks import Block, block_sizes
from jaxvbgf.simulation.fingerprint import Fingerprint
from jaxvbgf.simulation.kinds import ESTIMATES, JUDGEMENTS, Outcome
from jaxvbgf.simulation.study import Study

FORMAT_VERSION = 2
_CORRECTIONS = 1  # how often wrong results have been corrected in a way that a study should be told of


class Checkpoints:
    """The folder `blocks` of one study. Get it from `locked`."""

    def __init__(self, folder: Path, study: Study) -> None:
        self.folder, self._fingerprint = folder, Fingerprint.parse(study.fingerprint)
        self._study = study
        self._fault = study.method.corrected(study.scenarios)
        self.sizes = block_sizes(study)
        index = folder / "study.json"
        try:
            stored = json.loads(index.read_bytes())
            self._check(stored["format_version"], stored["fingerprint"])
            sizes = [max(int(size), 1) for size in stored["block_sizes"]]
            self.sizes = [size for size, _ in zip(sizes, study.scenarios, strict=True)]
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            for file in folder.glob("*.npz"):  # with no index to trust, the blocks say whose they are
                self._open(file)
            stored = {
                "format_version": FORMAT_VERSION,
                "fingerprint": str(self._fingerprint),
                "block_sizes": self.sizes,
            }
            write_atomically(index, json.dumps(stored))

    def _check(self, version: int, fingerprint: str) -> None:
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.folder.parent} was written by a later jaxvbgf (format {version}). Upgrade to resume it."
            )
        stored, current = Fingerprint.parse(str(fingerprint)), self._fingerprint
        if stored.design != current.design:
            files = "the study file and your own models" if current.code else "the study file"
            raise InputError(
                f"{self.folder.parent} holds a study with a different design. Give this one another folder, or "
                f"restore {files} to resume that one."
            )
        if stored.traced_by == current.traced_by and stored.code != current.code:
            raise self._other_code()

    def _other_code(self) -> InputError:
        return InputError(
            f"{self.folder.parent} holds a study that was run with another version of your own curve or error "
            "model. Give this one another folder, or restore the code to resume that one."
        )

    def _file(self, block: Block) -> Path:
        return self.folder / f"{block.scenario}-{block.start}-{block.stop}.npz"

    def _open(self, file: Path) -> tuple[Outcome, str] | None:
        """A file's arrays and fingerprint, or None if it is damaged."""
        try:
            with zipfile.ZipFile(file) as archive:  # each member is read to its end, where its checksum is tested
                arrays = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()
                }
            version, fingerprint = int(arrays.pop("format_version")), str(arrays.pop("fingerprint"))
        except Exception:
            return None
        self._check(version, fingerprint)
        return arrays, fingerprint

    def read(self, block: Block) -> Outcome | None:
        """A finished block, or None if it is yet to be computed."""
        file = self._file(block)
        if not file.exists():
            return None
        arrays, fingerprint = self._open(file) or ({}, "")
        intact = tuple(arrays.pop("block", ())) == block
        method, corrections = self._study.method, int(arrays.pop("corrections", 0))
        if intact and self._fault and not corrections:
            warn(
                f"{self.folder} holds data sets from an earlier release, in which {self._fault}. They were kept. To "
                "compute them again, delete that folder."
            )
            self._fault = None
        of_version_1 = self._names([*ESTIMATES, method.criterion])
        complete = of_version_1 | self._names([*JUDGEMENTS, *method.details])
        if not intact or arrays.keys() not in (complete, of_version_1):
            warn(f"The checkpoint {file.name} is damaged, so its data sets are being computed again.")
            return None
        if fingerprint != str(self._fingerprint):
            return self._verified(block, arrays)
        # Version 1 has no flags and no verdict. Fitting again gives those; its own numbers and bootstraps stay.
        return arrays if arrays.keys() == complete else self._fitted_again(block) | arrays

    def _names(self, arrays: Sequence[str]) -> set[str]:
        return {f"{number}.{name}" for number in range(len(self._study.models)) for name in arrays}

    def _fitted_again(self, block: Block) -> Outcome:
        method = replace(self._study.method, bootstrap=0)
        scenario = self._study.scenarios[block.scenario]
        return method.run(scenario, block.datasets, "cpu")

    def _verified(self, block: Block, arrays: Outcome) -> Outcome | None:
        """A block that cannot say which version of a user's code made it is kept if this one gives the same fits."""
        again = self._fitted_again(block)
        same = np.array(
            [
                np.isclose(again[name], arrays[name], rtol=1e-7, atol=1e-5, equal_nan=True)
                for name in self._names(["aic"])
            ]
        )
        if same.all():
            self.write(block, again | arrays)
            return again | arrays
        if (np.sum(~same, axis=1) > max(same.shape[1] / 2, 1)).any():  # too many for a better search to explain
            raise self._other_code()
        warn(f"Some fits of the checkpoint {self._file(block).name} now differ, so it is being computed again.")
        return None

    def write(self, block: Block, outcome: Outcome) -> None:
        buffer = io.BytesIO()
        header = {"format_version": FORMAT_VERSION, "fingerprint": str(self._fingerprint), "block": block}
        header["corrections"] = _CORRECTIONS
        np.savez(buffer, **header, **outcome)  # type: ignore[arg-type]
        write_atomically(self._file(block), buffer.getvalue())


@contextlib.contextmanager
def locked(out: Path, study: Study) -> Iterator[Checkpoints]:
    """Sole use of a folder. The system lets go of the lock when a process dies, however it dies."""
    folder = out / "blocks"
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {out}. Wait for it to end, or use another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another folder.") from None
    try:
        for partial in folder.glob(f".*{PARTIAL}"):
            partial.unlink()
        yield Checkpoints(folder, study)
    finally:
        lock.release()
