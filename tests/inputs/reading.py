from streamsep.inputs.files import Recording


def read_recording(paths, raw=None):
    """All of it as float32 (samples, channels), and its rate."""
    with Recording(paths, raw) as recording:
        return recording.read_all(), recording.rate
