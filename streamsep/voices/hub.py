"""Where a voice model's file is: on this machine, or on the Hugging Face Hub and then in its cache."""

import os
import re

from streamsep.errors import UsageError

DEFAULT_MODEL = "csukuangfj/speaker-embedding-models/3dspeaker_speech_campplus_sv_zh_en_16k-common_advanced.onnx"
_HUB_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?<!\.onnx)(?:/(.+\.onnx))?", re.ASCII)


def is_hub_name(name: str) -> bool:
    """`owner/repo` or `owner/repo/path.onnx`, unless there is such a file."""
    return bool(_HUB_NAME.fullmatch(name)) and not os.path.exists(name)


def full_name(name: str) -> str:
    """The name that means the same model from any working folder."""
    return name if is_hub_name(name) else os.path.abspath(os.path.expanduser(name))


def downloaded(name: str) -> str:
    raise UsageError(f"Cannot download {name}: give --voice-model a file.")
