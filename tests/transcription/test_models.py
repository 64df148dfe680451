"""Models as people have them: in either format, old, half downloaded, or too large."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from huggingface_hub import constants, snapshot_download

from streamsep import UsageError
from streamsep.transcription import encoding, models
from streamsep.transcription.conversion import convert
from streamsep.transcription.whisper import Whisper
from streamsep.transcription.windows import samples_of
from tests.transcription.test_whisper import MODEL, text_of, turn

WITHOUT_PYTORCH = f"""
import sys
from tests.transcription.test_whisper import *
sys.modules["torch"] = None
print(text_of(Whisper({MODEL!r}, "English").lines_of([turn(0)])))
"""


@pytest.fixture(scope="module")
def published():
    return Path(snapshot_download(MODEL, allow_patterns=["*.json", "*.txt", "model.safetensors"]))


@pytest.fixture(scope="module")
def converted(published, tmp_path_factory):
    convert(published, folder := tmp_path_factory.mktemp("converted"))
    return folder


@pytest.fixture(autouse=True)
def own_conversions(tmp_path, monkeypatch):
    monkeypatch.setattr(constants, "HF_ASSETS_CACHE", str(tmp_path / "assets"))


def greeting(model, say=print):
    return text_of(Whisper(str(model), "en", say=say).lines_of([turn(0)]))


def test_the_conversion_is_that_of_ctranslate2s_own_converter(published, converted, tmp_path):
    from ctranslate2.converters import TransformersConverter

    reference = Path(TransformersConverter(str(published)).convert(tmp_path / "reference", quantization="float16"))
    assert (converted / "vocabulary.json").read_bytes() == (reference / "vocabulary.json").read_bytes()
    config, true_config = (json.loads((folder / "config.json").read_text()) for folder in (converted, reference))
    assert config == {key: value for key, value in true_config.items() if value is not None and key != "loader"}
    ours = encoding.ThriftyModel(str(converted), "cpu", compute_type="float32", cpu_threads=1)
    shutil.copy(converted / "tokenizer.json", reference)
    theirs = encoding.ThriftyModel(str(reference), "cpu", compute_type="float32", cpu_threads=1)
    first, second = (next(m.transcribe(samples_of([turn(0)]), "en", beam_size=1)[0]) for m in (ours, theirs))
    assert first.tokens == second.tokens and first.avg_logprob == pytest.approx(second.avg_logprob, abs=1e-5)


def test_an_old_fine_tuned_folder_with_pytorchs_weights_and_no_tokenizer_json(published, tmp_path, monkeypatch):
    import torch
    from safetensors.torch import load_file

    folder = tmp_path / "mine"
    shutil.copytree(published, folder, ignore=shutil.ignore_patterns("*.safetensors", "tokenizer.json", "generation*"))
    torch.save(load_file(published / "model.safetensors"), folder / "pytorch_model.bin")
    with monkeypatch.context() as older, pytest.raises(UsageError, match=r'pip install "torch>=2\.6"'):
        older.setattr(torch, "__version__", torch.torch_version.TorchVersion("2.4.0"))
        greeting(folder)
    assert greeting(folder).startswith("Good morning")


def test_a_download_that_was_cut_off_is_completed_without_pytorch_and_then_needs_no_hub(published, tmp_path):
    cached = published.parents[1]
    copy = shutil.copytree(cached, tmp_path / "hub" / cached.name, symlinks=True)
    missing = copy / published.relative_to(cached) / "generation_config.json"
    missing.resolve().unlink(), missing.unlink()
    environment = os.environ | {"HF_HOME": str(tmp_path)}
    assert "Good morning" in subprocess.check_output(
        [sys.executable, "-c", WITHOUT_PYTORCH], env=environment, text=True
    )
    assert missing.exists()
    shutil.rmtree(copy)
    offline = environment | {"HF_HUB_OFFLINE": "1"}
    assert "Good morning" in subprocess.check_output([sys.executable, "-c", WITHOUT_PYTORCH], env=offline, text=True)


def test_the_processor_steps_in_for_a_card_that_fails(converted, monkeypatch):
    monkeypatch.setattr("ctranslate2.get_cuda_device_count", lambda: 1)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    told = []
    assert greeting(converted, told.append).startswith("Good morning")
    assert "NVIDIA card cannot run it" in told[-1]


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (MemoryError(), "too little memory"),
        (RuntimeError("mkl_malloc: failed to allocate memory"), "too little memory"),
        (ImportError("libgomp.so.1: cannot open shared object file"), "libgomp.*pip install --upgrade"),
        (OSError(28, "No space left on device"), "No space left.*HF_HOME"),
    ],
)
def test_a_failure_names_its_true_cause(converted, monkeypatch, error, cause):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(encoding, "ThriftyModel", fail)
    with pytest.raises(UsageError, match=cause):
        models.check_model(str(converted), None, print)
