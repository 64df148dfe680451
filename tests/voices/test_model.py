import hashlib
import json
import os
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import numpy as np
import pytest
import soundfile
import soxr
from onnx import helper

from streamsep import UsageError, sample
from streamsep.voices.hub import DEFAULT_MODEL
from streamsep.voices.model import load_voice_model
from tests.voices.networks import RATE, filterbank, save_network, statistics_network

SPEECH = soundfile.read(sample.MEETING.mixture, start=RATE, frames=3 * RATE)[0][:, 0]


@pytest.fixture
def model(tmp_path):
    return load_voice_model(str(statistics_network(tmp_path / "model.onnx")))


@pytest.mark.parametrize(
    ("name", "bins", "metadata", "rate", "window", "scale"),
    [
        ("feature", 80, {}, 16000, "povey", 1),
        ("feats", 80, {}, 16000, "hamming", 2**15),
        ("x", 40, {"framework": "wespeaker", "normalize_samples": "0", "sample_rate": "8000"}, 8000, "hamming", 2**15),
        ("x", 64, {"framework": "3d-speaker", "feature_normalize_type": "global-mean"}, 16000, "povey", 1),
    ],
)
def test_features_follow_the_networks_conventions(tmp_path, name, bins, metadata, rate, window, scale):
    model = load_voice_model(str(statistics_network(tmp_path / "model.onnx", ["B", "T", bins], name, metadata)))
    wanted = filterbank(soxr.resample(SPEECH / np.abs(SPEECH).max() / 2 * scale, RATE, rate), rate, bins, window)
    np.testing.assert_allclose(model.features(SPEECH, RATE), wanted - wanted.mean(0), atol=0.01)
    assert model.embed(SPEECH, RATE).shape == (bins,) == (model.dimensions,)


def test_level_and_digital_silence_do_not_count(model):
    plain = model.embed(SPEECH, RATE)
    np.testing.assert_allclose(model.embed(SPEECH * 1e-6, RATE), plain, atol=1e-4)
    gapped = model.features(np.insert(SPEECH, RATE, np.zeros(3 * RATE)), RATE)
    assert len(gapped) <= 303 and gapped.std() < 1.05 * model.features(SPEECH, RATE).std()


@pytest.mark.parametrize("samples", [[], [0.0] * 9000, SPEECH[:9], SPEECH[:500], [np.nan, np.inf, 1e300] * 900])
def test_any_samples_give_a_unit_vector(model, samples):
    for rate in RATE, 48000:
        assert np.linalg.norm(model.embed(np.array(samples), rate)) == pytest.approx(1)


def test_the_digest_follows_the_file(model, tmp_path):
    assert load_voice_model(model.name) is model
    path = statistics_network(tmp_path / "model.onnx", name="another")
    assert load_voice_model(model.name).digest == hashlib.sha256(path.read_bytes()).hexdigest() != model.digest


def with_lengths(path):
    return save_network(path, [helper.make_node("Add", ["x", "n"], ["embedding"])], {"x": [1, "T", 80], "n": [1]})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: statistics_network(path, metadata={"framework": "nemo"}), "NeMo"),
        (lambda path: statistics_network(path, metadata={"sample_rate": "fast"}), "sample_rate"),
        (lambda path: statistics_network(path, ["B", 80, "T"]), "shape"),
        (lambda path: statistics_network(path, ["B", "samples"]), "shape"),
        (lambda path: statistics_network(path, ["B", 1, "samples"]), "shape"),
        (lambda path: statistics_network(path, axes=[2]), "not one vector"),
        (with_lengths, "2 inputs"),
        (lambda path: path.write_bytes(statistics_network(path).read_bytes()[:-30]), "not a whole ONNX"),
        (lambda path: path.write_bytes(b""), "not a whole ONNX"),
        (lambda path: path.mkdir(), "not a file"),
        (lambda path: None, "not a file"),
    ],
)
def test_other_files_are_refused_quietly(tmp_path, capfd, make, cause):
    make(tmp_path / "model.onnx")
    with pytest.raises(UsageError, match=cause):
        load_voice_model(str(tmp_path / "model.onnx"))
    assert capfd.readouterr() == ("", "")


class Hub(BaseHTTPRequestHandler):
    """Every file of the server's repositories is its one network."""

    def do_GET(self):
        self.server.requests.append(self.path)
        status, body = 404, b""
        for repository, files in self.server.repositories.items():
            if self.path.startswith(f"/api/models/{repository}/tree/"):
                listed = [{"type": "file", "path": file, "size": 1, "oid": "0" * 40} for file in files]
                status, body = 200, json.dumps(listed).encode()
            elif self.path in [f"/{repository}/resolve/{ref}/{file}" for file in files for ref in ("main", "1" * 40)]:
                status, body = 200, self.server.network
        self.send_response(status)
        for header in {"Content-Length": len(body), "ETag": '"abc"', "X-Repo-Commit": "1" * 40}.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


LOADER = """
import sys
from streamsep import UsageError
from streamsep.voices.model import load_voice_model
for name in sys.argv[1:]:
    try:
        model = load_voice_model(name or None)
        print(model.name, model.digest)
    except UsageError as error:
        print(error)
"""


def test_a_model_is_downloaded_once_and_then_needs_no_network(model, tmp_path):
    repository, _, file = DEFAULT_MODEL.rpartition("/")
    with HTTPServer(("127.0.0.1", 0), Hub) as hub:
        hub.network, hub.requests = (tmp_path / "model.onnx").read_bytes(), []
        hub.repositories = {repository: [file, "other.onnx"], "a/one": ["README.md", "onnx/model.onnx"], "a/none": []}
        Thread(target=hub.serve_forever, args=(0.01,), daemon=True).start()
        environment = {key: value for key, value in os.environ.items() if not key.startswith(("HF_", "HUGGING"))}
        environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "HF_HOME": str(tmp_path), "no_proxy": "*"}

        def load(*names):
            command = [sys.executable, "-c", LOADER, *names]
            return subprocess.check_output(command, env=environment, text=True, timeout=60).splitlines()

        try:
            lines = load("", "a/one", repository, "a/none", "a/missing/model.onnx")
            hub.requests.clear()
            assert lines[:2] == load("", "a/one") == [f"{DEFAULT_MODEL} {model.digest}", f"a/one {model.digest}"]
        finally:
            hub.shutdown()
    assert not hub.requests
    assert "has 2 ONNX files" in lines[2] and "has 0 ONNX" in lines[3] and "could not be downloaded" in lines[4]
