"""A Whisper model in transformers' format, rewritten in CTranslate2's. That library's own converter needs PyTorch."""

import json
import os
import shutil
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from streamsep.errors import UsageError

Weights = dict[str, np.ndarray]


def convert(source: Path, target: Path) -> None:
    """Into a folder that exists. The weights are stored in half precision, as Whisper's were published."""
    from ctranslate2.specs import WhisperSpec

    config = json.loads((source / "config.json").read_bytes())
    generation_path = source / "generation_config.json"
    generation = json.loads(generation_path.read_bytes()) if generation_path.exists() else {}
    layers, heads = config["decoder_layers"], config["decoder_attention_heads"]

    spec = WhisperSpec(config["encoder_layers"], config["encoder_attention_heads"], layers, heads)
    _fill(spec, {name.removeprefix("model."): each.astype(np.float16) for name, each in _weights(source)})
    tokens = _tokens(source, target)
    spec.register_vocabulary(tokens + [f"<|{0.02 * n:.2f}|>" for n in range(config["vocab_size"] - len(tokens))])
    spec.config.lang_ids = list(range(tokens.index("<|startoftranscript|>") + 1, tokens.index("<|translate|>")))
    spec.config.suppress_ids = (config | generation).get("suppress_tokens") or []
    spec.config.suppress_ids_begin = (config | generation).get("begin_suppress_tokens") or []
    # The heads that follow the words in time. A distilled model may list its teacher's, and an old one none.
    listed = [(layer, head) for layer, head in generation.get("alignment_heads", ()) if layer < layers]
    spec.config.alignment_heads = listed or [(n, head) for n in range(layers // 2, layers) for head in range(heads)]
    spec.validate()
    spec.optimize(quantization="float16")
    spec.save(str(target))
    (target / "preprocessor_config.json").write_text(json.dumps({"feature_size": config["num_mel_bins"]}))


def tokenization() -> ModuleType:
    """The one part of transformers that is used, and only by old models and for the names of languages."""
    os.environ.setdefault("TRANSFORMERS_NO_ADVISORY_WARNINGS", "1")  # or it misses PyTorch aloud
    return import_module("transformers.models.whisper.tokenization_whisper")


def _weights(source: Path) -> list[tuple[str, np.ndarray]]:
    import ml_dtypes  # noqa: F401  (it teaches NumPy bfloat16)
    from safetensors.numpy import load_file

    if paths := [*source.glob("model.safetensors"), *source.glob("model-*.safetensors")]:
        return [named for path in paths for named in load_file(path).items()]
    if not (paths := [*source.glob("pytorch_model.bin"), *source.glob("pytorch_model-*.bin")]):
        raise OSError("it has no weights")
    # Before 2.6, a crafted file could run code in spite of weights_only.
    if not find_spec("torch") or (torch := import_module("torch")).__version__ < "2.6":
        raise UsageError('This model has only pytorch_model.bin, which PyTorch reads: run `pip install "torch>=2.6"`.')
    tensors = (named for path in paths for named in torch.load(path, "cpu", weights_only=True).items())
    return [(name, tensor.float().numpy()) for name, tensor in tensors]


def _tokens(source: Path, target: Path) -> list[str]:
    """In the order of their numbers. It also writes tokenizer.json, which many fine-tuned models lack."""
    from tokenizers import Tokenizer

    path = target / "tokenizer.json"
    if (source / path.name).exists():
        shutil.copyfile(source / path.name, path)
    elif (source / "vocab.json").exists():
        tokenization().WhisperTokenizer.from_pretrained(source).backend_tokenizer.save(str(path))
    else:
        raise OSError("it has no tokenizer")
    numbers = Tokenizer.from_file(str(path)).get_vocab()
    return sorted(numbers, key=numbers.__getitem__)


def _fill(spec: Any, weights: Weights) -> None:
    def linear(part: Any, *names: str) -> None:
        """Several become one, side by side. Keys have no bias."""
        matrices = [weights[f"{name}.weight"] for name in names]
        zeros = np.zeros(len(matrices[0]), np.float16)
        part.weight = np.concatenate(matrices)
        part.bias = np.concatenate([weights.get(f"{name}.bias", zeros) for name in names])

    def norm(part: Any, name: str) -> None:
        part.gamma, part.beta = weights[f"{name}.weight"], weights[f"{name}.bias"]

    def attention(part: Any, name: str, *groups: list[str]) -> None:
        norm(part.layer_norm, f"{name}_layer_norm")
        for each, group in zip(part.linear, (*groups, ["out"]), strict=True):
            linear(each, *(f"{name}.{role}_proj" for role in group))

    for side, name in (spec.encoder, "encoder"), (spec.decoder, "decoder"):
        side.position_encodings.encodings = weights[f"{name}.embed_positions.weight"]
        norm(side.layer_norm, f"{name}.layer_norm")
        for index, layer in enumerate(side.layer):
            at = f"{name}.layers.{index}"
            attention(layer.self_attention, f"{at}.self_attn", ["q", "k", "v"])
            if side is spec.decoder:
                attention(layer.attention, f"{at}.encoder_attn", ["q"], ["k", "v"])
            norm(layer.ffn.layer_norm, f"{at}.final_layer_norm")
            linear(layer.ffn.linear_0, f"{at}.fc1")
            linear(layer.ffn.linear_1, f"{at}.fc2")
    linear(spec.encoder.conv1, "encoder.conv1")
    linear(spec.encoder.conv2, "encoder.conv2")
    spec.decoder.embeddings.weight = weights["decoder.embed_tokens.weight"]
    spec.decoder.projection.weight = weights.get("proj_out.weight", spec.decoder.embeddings.weight)
