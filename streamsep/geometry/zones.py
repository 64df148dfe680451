"""Zones: spans of azimuth, each counter-clockwise from its first figure to its second, in degrees."""

import re
from typing import Any

import numpy as np

from streamsep.errors import UsageError

Zones = tuple[tuple[float, float], ...]
MOST_ZONES = 64
_NUMBER = r"([-+−]?\d{1,3}(?:\.\d{0,20})?)\s*°?"
_ZONE = re.compile(rf"{_NUMBER}\s*[-–—]\s*{_NUMBER}")


def parse_zones(value: Any, name: str) -> Zones:
    """From text such as "300-60,170-190" or "none", from one pair of numbers, or from a list of pairs or of texts.

    A zone comes back from 0 up to 360, and the whole circle as (0, 360). `name` is the option's, for errors.
    """
    if value is None or (isinstance(value, str) and value.strip().lower() in ("", "none")):
        return ()
    try:
        pairs = np.array(given := _pairs(value), float)
        if any(isinstance(each, bool) for each in np.array(given, object).flat):
            raise ValueError
        if pairs.shape != (0,) and (pairs.ndim > 2 or pairs.shape[-1:] != (2,) or not (np.abs(pairs) <= 360).all()):
            raise ValueError
    except (ValueError, TypeError, OverflowError):
        raise UsageError(
            f"{name} takes zones of azimuth in degrees, such as 300-60 or 0-90,170-190, not {str(value)[:40]!r}."
        ) from None
    if pairs.size > 2 * MOST_ZONES:
        raise UsageError(f"{name} takes at most {MOST_ZONES} zones: join some.")
    zones = []
    for first, last in pairs.reshape(-1, 2).tolist():
        if first == last:
            raise UsageError(f"The zone {first:g}-{last:g} of {name} has no width: give two different azimuths.")
        zones.append((first % 360, last % 360 or 360.0) if (last - first) % 360 else (0.0, 360.0))
    return tuple(zones)


def zones_text(zones: Zones) -> str:
    """As `parse_zones` reads them."""
    return ",".join(f"{first:g}-{last:g}" for first, last in zones) or "none"


def in_zones(zones: Zones, azimuth: float, margin: float = 0) -> bool:
    """Each zone is wider by the `margin` at both ends, or narrower by a negative one, but by a quarter at most."""
    for first, last in zones:
        width = (last - first) % 360
        own = max(margin, -width / 4)
        if not width or (azimuth - first + own) % 360 <= width + 2 * own:
            return True
    return False


def _pairs(value: Any) -> Any:
    if not isinstance(value, str):
        return _pairs(",".join(value)) if len(value) and all(isinstance(each, str) for each in value) else value
    matches = [_ZONE.fullmatch(each.strip()) for each in value.strip().rstrip(",").split(",")]
    if not all(matches):
        raise ValueError
    return [[number.replace("−", "-") for number in match.groups()] for match in matches if match]
