"""Where a voice model's file is: on this machine, or on the Hugging Face Hub and then in its cache."""

import os
import re
from pathlib import Path

from streamsep.errors import UsageError

DEFAULT_MODEL = "csukuangfj/speaker-embedding-models/3dspeaker_speech_campplus_sv_zh_en_16k-common_advanced.onnx"
_HUB_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?<!\.onnx)(?:/(.+\.onnx))?", re.ASCII)


def is_hub_name(name: str) -> bool:
    """`owner/repo` or `owner/repo/path.onnx`, unless there is such a file."""
    return bool(_HUB_NAME.fullmatch(name)) and not os.path.exists(name)


def full_name(name: str) -> str:
    """The name that means the same model from any working folder."""
    return name if is_hub_name(name) else os.path.abspath(os.path.expanduser(name))


def model_path(name: str) -> str:
    """What is in the cache is used without asking the hub, so that a computer with no network does not wait for it."""
    if os.path.isfile(name):
        return name
    if not (match := _HUB_NAME.fullmatch(name)):
        raise UsageError(
            f"The voice model {name} is not a file: give --voice-model one, or owner/repo/file.onnx on the hub."
        )
    try:
        return _cached(match[1], match[2]) or _downloaded(match[1], match[2])
    except (UsageError, MemoryError):
        raise
    except Exception as error:  # the hub and its HTTP library each have kinds of their own
        cause = brief_cause(str(error.__cause__ or error)).removesuffix(": None")
        raise UsageError(
            f"The voice model {name} is not a file, and could not be downloaded ({cause}): "
            "check its name and the network, or give --voice-model a file."
        ) from None


def brief_cause(message: str) -> str:
    """The first sentence of a library's message."""
    return re.split(r"\. |\n", message.strip())[0].rstrip(".")[:200]


def _cached(repository: str, file: str | None) -> str | None:
    """Not by `local_files_only`, with which the library still sends a request of its own."""
    from huggingface_hub import try_to_load_from_cache

    if not file and not _choice(repository).is_file():
        return None
    path = try_to_load_from_cache(repository, file or _choice(repository).read_text("utf-8"))
    return path if isinstance(path, str) else None


def _downloaded(repository: str, file: str | None) -> str:
    from huggingface_hub import hf_hub_download, list_repo_files

    if file:
        return hf_hub_download(repository, file)
    networks = sorted(each for each in list_repo_files(repository) if each.endswith(".onnx"))
    if len(networks) != 1:
        cure = f"name one, such as {repository}/{networks[0]}" if networks else "give --voice-model another"
        raise UsageError(f"{repository} has {len(networks)} ONNX files: {cure}.")
    path = hf_hub_download(repository, networks[0])
    _choice(repository).write_text(networks[0], "utf-8")
    return path


def _choice(repository: str) -> Path:
    """A note of the repository's only ONNX file. The cache cannot tell, since it may hold one of many."""
    from huggingface_hub import cached_assets_path

    return cached_assets_path("streamsep", *repository.split("/")) / "only-network.txt"
