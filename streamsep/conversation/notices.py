"""What a conversation tells its user."""

from streamsep.settings import Settings

NOBODY = "No talker was found: there was only noise or silence, or no speech that stood out from it."
NOBODY_IN_ZONES = "No talker was found within the zones: check --listen-to and --ignore against the array's axes."
ALIKE = "The input has one channel, or channels that are alike, so people cannot be told apart: all are one source."
NO_ZONES = "Without directions the zones cannot be kept, so all talkers are let in: correct the array."
_MUCH_SECONDS, _MUCH_SHARE = 2.0, 0.1  # of unassigned speech; the talkers' first syllables stay under both


def too_many(settings: Settings) -> str:
    flag = "--max-sources" if settings.max_sources else "--sources"
    return f"There are more talkers than the {settings.sources} allowed, so some have no output: raise {flag}."


def much_unassigned(spoken: float, seconds: float) -> str | None:
    """From the seconds of the talkers' turns, and of the unassigned ones."""
    if seconds <= max(_MUCH_SECONDS * bool(spoken), _MUCH_SHARE * (spoken + seconds)):
        return None
    return f"{seconds:.1f} s of speech could not be given to a talker: it is in the outputs unassigned and speech."
