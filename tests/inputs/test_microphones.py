import pytest

from streamsep import UsageError
from streamsep.inputs.microphones import Microphones, parse_channels


@pytest.mark.parametrize(
    "text, channels", [("4", (0, 1, 2, 3)), ("1-4", (1, 2, 3, 4)), ("0,2,4", (0, 2, 4)), (" 5, 0 - 1 ", (5, 0, 1))]
)
def test_counts_ranges_and_lists(text, channels):
    assert parse_channels(text) == channels


@pytest.mark.parametrize("text", ["", "0", "4-1", "-2", "1,1", "0,", "a", "2.5", "129", "0-99999999999"])
def test_anything_else_is_refused(text):
    with pytest.raises(UsageError, match="--channels"):
        parse_channels(text)


def test_a_preset_picks_its_channels_unless_they_are_all_there_is():
    microphones = Microphones.from_options(None, "respeaker-usb")
    assert microphones.channels_in(6, "x").microphones == (1, 2, 3, 4)
    assert microphones.channels_in(4, "x").microphones == (0, 1, 2, 3)
    assert Microphones.from_options("2-5", "respeaker-usb").channels_in(6, "x").microphones == (2, 3, 4, 5)
    with pytest.raises(UsageError, match="x has 3 channels"):
        microphones.channels_in(3, "x")
