"""Speech to text by a Whisper model, through Hugging Face's transformers."""

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import soxr

from streamsep import extras
from streamsep.errors import UsageError
from streamsep.options import suggestion

DEFAULT_MODEL, DEFAULT_LANGUAGE = "openai/whisper-base", "en"
ANY_LANGUAGE = "auto"

_RATE = 16000
_SILENCE_ODDS = 0.6  # Whisper's own rule: above this, words that it is unsure of are taken for invented
_UNSURE_LOG_PROBABILITY = -1.0
_TOKENS_A_SECOND, _MOST_TOKENS = 14, 440  # it can repeat itself without end
_LOOP = re.compile(r"(.{2,80}?)\1{4,}")
_SOUND_LABEL = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\)|\*[^*]*\*|[♪\s.])*")  # such as "[BLANK_AUDIO]"


class Whisper:
    """`name` is a folder, or a model on the Hugging Face hub, which is downloaded once."""

    def __init__(
        self,
        name: str = DEFAULT_MODEL,
        language: str = DEFAULT_LANGUAGE,
        threads: int = 1,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        transformers = extras.require("transcribe", "transcribe")
        import torch

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        torch.set_num_threads(threads)
        self._processor, model = _load(transformers, name, say)
        self._model = model.to("cuda" if torch.cuda.is_available() else "cpu", torch.float32)
        self._task = _task(model.generation_config, name, language)

    def words_in(self, samples: np.ndarray, rate: int) -> str:
        """Of at most 30 s. Empty if it hears no speech."""
        import torch

        if not samples.any():
            return ""
        samples = soxr.resample(samples / np.abs(samples).max(), rate, _RATE)
        features = self._processor(samples, sampling_rate=_RATE, return_tensors="pt").input_features
        most = min(10 + _TOKENS_A_SECOND * len(samples) // _RATE, _MOST_TOKENS)
        with torch.inference_mode():
            heard = self._model.get_encoder()(features.to(self._model.device))
            written = self._model.generate(
                encoder_outputs=heard,
                max_new_tokens=most,
                num_beams=1,
                return_timestamps=False,
                return_dict_in_generate=True,
                output_scores=True,
                **self._task,
            )
            certainty = torch.cat(written.scores).log_softmax(1).amax(1).mean()
            if certainty < _UNSURE_LOG_PROBABILITY and self._silence_odds(heard, written.sequences) > _SILENCE_ODDS:
                return ""
        return tidied(self._processor.decode(written.sequences[0], skip_special_tokens=True))

    def _silence_odds(self, heard: Any, tokens: Any) -> float:
        """Those of the token <|nospeech|> after the first. transformers has this test too, but encodes again for it."""
        logits = self._model(encoder_outputs=heard, decoder_input_ids=tokens[:, :1]).logits[0, 0]
        no_speech = self._processor.tokenizer.convert_tokens_to_ids("<|notimestamps|>") - 1  # its own name varies
        return float(logits.softmax(0)[no_speech])


def tidied(text: str) -> str:
    """Without Whisper's loops, and empty if it only names a sound."""
    if _SOUND_LABEL.fullmatch(text):
        return ""
    return _LOOP.sub(lambda loop: loop[0] if loop[1].strip(",. ").isdigit() else loop[1], text).strip()


def _load(transformers: Any, name: str, say: Callable[[str], None]) -> tuple[Any, Any]:
    """What is in the cache is used without asking the hub, so that a computer with no network does not wait for it."""
    place = os.path.expanduser(name)
    is_folder = os.path.isdir(place)
    if not is_folder and (os.path.exists(place) or not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name)):
        guess = (
            f"openai/whisper-{name.removeprefix('whisper-')}" if re.fullmatch(r"[a-z\d.-]+", name) else DEFAULT_MODEL
        )
        raise UsageError(f"{name} is not a folder or a hub's model: give --model a folder, or a name such as {guess}.")
    for is_local in (True,) if is_folder else (True, False):
        try:
            kind = transformers.AutoConfig.from_pretrained(place, local_files_only=is_local, trust_remote_code=False)
            if kind.model_type != "whisper":
                raise UsageError(f"{name} is not a Whisper model: give --model one, such as {DEFAULT_MODEL}.")
            if not is_local:
                say("Downloading it, which happens only once and may take minutes.")
            classes = transformers.WhisperProcessor, transformers.WhisperForConditionalGeneration
            processor, model = (each.from_pretrained(place, local_files_only=is_local) for each in classes)
            if len(processor.tokenizer) < model.config.vocab_size // 2:  # without its files, it makes an empty one
                raise OSError("it has no tokenizer")
            return processor, model
        except (UsageError, MemoryError):
            raise
        except Exception as error:  # the hub, the tokenizer and the weights each have kinds of their own
            cause = re.split(r"\. |\n", str(error).strip())[0].rstrip(".")[:200]
    cure = "give a whole model in transformers' format" if is_folder else "check its name and the network"
    raise UsageError(f"Cannot load the model {name} ({cause}): {cure}.")


def _task(generation: Any, name: str, language: str) -> dict[str, Any]:
    """The keywords that tell a multilingual model what to do."""
    from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE

    asked = language.strip().lower()
    code = TO_LANGUAGE_CODE.get(asked, re.split("[-_]", asked)[0])
    known = [token.strip("<|>") for token in getattr(generation, "lang_to_id", None) or ()]
    if not known or not getattr(generation, "is_multilingual", True):
        if code not in ("en", ANY_LANGUAGE):
            raise UsageError(f"{name} takes no --language: give --model a multilingual one, such as {DEFAULT_MODEL}.")
        return {}
    if code != ANY_LANGUAGE and code not in known:
        common = [ANY_LANGUAGE, *known[:12]]
        cure = suggestion(asked, common if len(asked) < 4 else [*common, *TO_LANGUAGE_CODE])
        raise UsageError(f"{name} knows no language {language!r}: {cure}")
    return {"task": "transcribe", "language": None if code == ANY_LANGUAGE else code}
