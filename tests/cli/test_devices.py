"""What the virtual array cannot do: have few channels, refuse a rate, overflow, or be missing its library."""

import sys
import time
from threading import Thread
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from streamsep import cli
from tests.cli.processes import ANY_PORT
from tests.signals import mixture

HEARD = mixture(6, seconds=1.2, rate=48000)[0]
LIVE = "live", "--publish", ANY_PORT, "--duration", 1


class FakeSounddevice:
    """Its devices take only their own rate and all of their channels, as ALSA's hw: devices do."""

    class PortAudioError(Exception):
        pass

    default = SimpleNamespace(device=(0, 0))
    overflow_at = None

    def query_devices(self):
        devices = [("Laptop (hw:0,0)", 2), ("Speakers", 0), ("USB Array (hw:1,0)", 6), ("USB Camera", 2), ("pulse", 32)]
        return [
            {"index": index, "name": name, "max_input_channels": channels, "default_samplerate": 48000.0, "hostapi": 0}
            for index, (name, channels) in enumerate(devices)
        ]

    def query_hostapis(self, index):
        return {"name": "ALSA"}

    def check_input_settings(self, device, channels, dtype, samplerate):
        if (samplerate, channels) != (48000, self.query_devices()[device]["max_input_channels"]):
            raise self.PortAudioError("Invalid sample rate")

    def RawInputStream(self, blocksize, callback, **_):
        def deliver():
            for start in range(0, len(HEARD), blocksize):
                if start == self.overflow_at:
                    time.sleep(0.4)
                piece = HEARD[start : start + blocksize]
                callback(piece.tobytes(), len(piece), None, SimpleNamespace(input_overflow=start == self.overflow_at))

        thread = Thread(target=deliver)
        return SimpleNamespace(start=thread.start, close=thread.join, active=True)


@pytest.fixture
def portaudio(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", fake := FakeSounddevice())
    return fake


def test_devices_lists_those_that_capture(portaudio, capsys):
    assert cli.run(["devices"]) == 0
    listed = capsys.readouterr().out
    assert "USB Array" in listed and "Speakers" not in listed and "Laptop (hw:0,0) [ALSA] (default)" in listed


def test_too_few_channels_says_how_many_and_lists_the_devices_that_fit(portaudio, refused):
    sentence = refused(*LIVE, "--device", "laptop", "--channels", 4)
    assert "has 2" in sentence and "USB Array" in sentence and "Camera" not in sentence


@pytest.mark.parametrize("name, cure", [("zoom", "USB Array"), ("usb", "Several"), ("pulse", "--channels")])
def test_an_unclear_device_is_refused(portaudio, refused, name, cure):
    assert cure in refused(*LIVE, "--device", name)


def test_a_device_that_refuses_16_khz_is_captured_at_its_own_rate(portaudio, separated, tmp_path):
    summary, sources = separated(*LIVE, "--device", "array", "--channels", "1-4", "--record", tmp_path / "raw.wav")
    assert (summary["input_rate"], summary["rate"], len(sources)) == (48000, 16000, 16000)
    assert summary["latency_ms"] > 32
    recorded, rate = soundfile.read(tmp_path / "raw.wav")
    assert rate == 48000 and np.array_equal(recorded, HEARD[:48000, 1:5])
    expected = np.fft.irfft(np.fft.rfft(recorded[:, 0])[:8001])
    assert np.corrcoef(sources.sum(1), expected)[0, 1] > 0.98


def test_an_overflow_is_counted_and_the_stream_goes_on(portaudio, separated):
    portaudio.overflow_at = 768 * 5
    summary, sources = separated(*LIVE, "--device", "2", "--channels", 4)
    assert summary["dropped_samples"] >= 0.35 * 16000 and len(sources) == 16000
    assert summary["dropped_samples"] == pytest.approx((~sources.any(1)).sum(), abs=2)


def test_without_portaudio_live_says_what_to_install_and_files_still_work(
    monkeypatch, tmp_path, refused, separated, wav
):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    assert "libportaudio2" in refused(*LIVE) and "libportaudio2" in refused("devices")
    assert separated("replay", wav(), "--speed", "max")[1].any()
