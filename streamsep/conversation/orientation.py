"""The array in its room: which way it faces, and from which zones sound is wanted."""

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.tracks.compass import Compass
from streamsep.conversation.tracks.track import Track
from streamsep.geometry.zones import in_zones
from streamsep.settings import Settings


class Orientation:
    """Azimuths are the room's. The tracks' delays are those of the array at `heading`, in degrees."""

    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        self.compass = None if settings.array is None else Compass(settings.array, tuning.array_check)
        self.listen_to, self.ignore = settings.listen_to, settings.ignore
        self.heading = 0.0
        self._margin = tuning.steering.zone_margin_deg

    @property
    def has_zones(self) -> bool:
        return bool(self.listen_to or self.ignore)

    def direction(self, track: Track, time: float) -> tuple[float | None, float | None]:
        """Azimuth and elevation; None if it cannot be told."""
        azimuth, elevation = self.compass.direction(track.delays_at(time)) if self.compass else (None, None)
        if self.compass is None or azimuth is None:
            return None, None
        azimuth = self.compass.mirrored(azimuth) if track.is_behind else azimuth
        return round((azimuth + self.heading) % 360, 1) % 360, elevation

    def wants(self, delays: np.ndarray, so_far: bool | None = None) -> bool:
        """Whether the zones let in a sound with these delays. The verdict `so_far` holds a little beyond their edges.

        One without a direction is let in. One that a line of microphones hears is on both of its sides.
        """
        if not (self.compass and self.has_zones) or (azimuth := self.compass.direction(delays)[0]) is None:
            return True
        places = azimuth + self.heading, self.compass.mirrored(azimuth) + self.heading
        margin = 0 if so_far is None else self._margin if so_far else -self._margin
        is_inside = not self.listen_to or any(in_zones(self.listen_to, each, margin) for each in places)
        return is_inside and not any(in_zones(self.ignore, each, -margin) for each in places)
