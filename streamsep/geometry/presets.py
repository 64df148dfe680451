"""Arrays that people own, from ODAS's configuration files, Acoular's UMA-16 file and Seeed's documentation."""

from dataclasses import replace

import numpy as np

from streamsep.geometry.array import MicrophoneArray, checked_array


def _preset(
    stream_channels: int, rate: int | None, first_channel: int, millimetres: str, loopback: tuple[int, ...] = ()
) -> MicrophoneArray:
    positions = np.array([point.split(",") for point in millimetres.split()], float) / 1000
    channels = list(range(first_channel, first_channel + len(positions)))
    array = checked_array(positions, channels, stream_channels, rate)
    array.positions.flags.writeable = False
    return replace(array, loopback=loopback)


PRESETS = {
    "respeaker-usb": _preset(6, 16000, 1, "-32,0 0,-32 32,0 0,32", (5,)),
    "respeaker-4": _preset(4, 16000, 0, "-40.5,0 0,40.5 40.5,0 0,-40.5"),
    "respeaker-6": _preset(8, 16000, 0, "-23.2,40.1 -46.3,0 -23.2,-40.1 23.2,-40.1 46.3,0 23.2,40.1", (6, 7)),
    "respeaker-xvf3800": _preset(6, 16000, 2, "33,-33 33,33 -33,33 -33,-33"),
    "uma-8": _preset(8, 48000, 0, "0,0 0,43 37,21 37,-21 0,-43 -37,-21 -37,21"),
    "uma-16": _preset(
        16,
        None,
        0,
        "21,-63 63,-63 21,-21 63,-21 21,21 63,21 21,63 63,63 -63,63 -21,63 -63,21 -21,21 -63,-21 -21,-21 -63,-63 "
        "-21,-63",
    ),
    "matrix-voice": _preset(
        8,
        48000,
        0,
        "0,0 -38.133,3.576 -20.98,32.043 11.971,36.381 35.908,13.323 32.805,-19.767 4.999,-37.972 -26.571,-27.584",
    ),
    "ps-eye": _preset(4, 16000, 0, "0,-30 0,10 0,-10 0,30"),  # advertised with 48 kHz, which it does not deliver
    "azure-kinect": _preset(7, 48000, 0, "0,0 -40,0 -20,35 20,35 40,0 20,-35 -20,-35"),
}
