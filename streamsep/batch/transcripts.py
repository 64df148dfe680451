"""The transcript of one separated recording, and whether it has to be made again."""

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from threading import RLock
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from streamsep import extras
from streamsep.errors import UsageError
from streamsep.outputs.folder import SUMMARY_NAME, claim, earlier_output
from streamsep.outputs.receipts import digest, read_receipt, write_receipt
from streamsep.outputs.transcript import NAMES
from streamsep.outputs.view import View
from streamsep.transcription.scratch import DRAFTS, clear_abandoned, scratch_folder

RECEIPT = "batch-transcript.json"
_PROGRESS_LOCK = RLock()


class Listening(NamedTuple):
    """How Whisper is run."""

    model: str
    language: str | None = None
    threads: int = 1


class Transcribed(NamedTuple):
    is_new: bool
    words: int
    warnings: list[str]


def transcribe(folder: Path, listening: Listening, overwrite: bool, inputs: Sequence[Path]) -> Transcribed:
    """The files arrive whole, after a receipt with their checksums. So any other content is the user's work."""
    from streamsep.transcription.run import Transcribing, transcribe_folder

    model, language, threads = listening
    receipt = {} if overwrite else read_receipt(folder / RECEIPT)
    sources = {path.name: digest(path) for path in earlier_output(folder) if path.name != SUMMARY_NAME}
    origin = {"model": model, "language": language and language.strip().lower(), "sources_sha256": sources}
    is_current = receipt.get("origin") == origin and "replaced_sha256" not in receipt
    if is_current and all((folder / name).exists() for name in NAMES):
        clear_abandoned(folder)
        return Transcribed(False, receipt["words"], receipt["warnings"])

    claim([folder / name for name in NAMES], True, inputs)
    claim([folder / RECEIPT], overwrite or bool(receipt))
    _replaceable(folder, receipt, overwrite)
    extras.check("transcribe", "--transcribe")
    # faster-whisper's hidden progress bar would take a semaphore, which is reported as leaked when a worker is ended.
    import_module("tqdm").tqdm.set_lock(_PROGRESS_LOCK)
    view = _Warnings()
    with scratch_folder(folder) as scratch, threadpool_limits(1, "blas"):
        drafts = scratch / DRAFTS
        lines = transcribe_folder(folder, Transcribing(drafts, model=model, language=language, threads=threads), view)
        words = sum(len(line.timed or line.words.split()) for line in lines)
        digests = {name: digest(drafts / name) for name in NAMES}
        facts = {"origin": origin, "words": words, "warnings": view.warnings, "sha256": digests}
        # Checked again, since a file may have been edited meanwhile.
        write_receipt(folder / RECEIPT, **facts, replaced_sha256=_replaceable(folder, receipt, overwrite))
        for name in NAMES:
            os.replace(drafts / name, folder / name)
        write_receipt(folder / RECEIPT, **facts)
    return Transcribed(True, words, view.warnings)


def _replaceable(folder: Path, receipt: dict[str, Any], overwrite: bool) -> dict[str, str]:
    """The checksums of the files that are in the way. Refuses any that the batch did not write as it is."""
    present = {name: digest(folder / name) for name in NAMES if (folder / name).exists()}
    for name, found in present.items():
        if not overwrite and all(found != receipt.get(key, {}).get(name) for key in ("sha256", "replaced_sha256")):
            cause = "has been edited" if receipt else "was not written by batch"
            raise UsageError(f"{folder / name} {cause}, and would be replaced: move it away, or give --overwrite.")
    return present


class _Warnings(View):
    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence)
