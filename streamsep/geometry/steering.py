"""Plane waves at an array. Azimuth is counter-clockwise from +x, elevation is towards +z, and both are in degrees."""

import numpy as np
from numpy.typing import ArrayLike

SPEED_OF_SOUND = 343.0  # metres a second
LONGEST_LAG = 0.004  # seconds between two microphones, which is 1.4 m: as far as a search for delays reaches
FLATNESS = 0.02  # an array's extent along an axis counts from this share of its longest


def unit_vectors(azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> np.ndarray:
    """From the array towards each direction, (..., 3)."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuths_deg), np.radians(elevations_deg))
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)


def delays(positions: np.ndarray, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> np.ndarray:
    """Seconds by which each microphone hears each direction after the array's centre does, (..., microphones)."""
    return -unit_vectors(azimuths_deg, elevations_deg) @ (positions - positions.mean(0)).T / SPEED_OF_SOUND


def steering_vectors(
    positions: np.ndarray, frequencies: np.ndarray, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0
) -> np.ndarray:
    """Each microphone's spectrum when the centre's is 1: complex128 (..., microphones, bins), of unit modulus."""
    return np.exp(-2j * np.pi * delays(positions, azimuths_deg, elevations_deg)[..., None] * frequencies)


def turned(vectors: np.ndarray, degrees: float) -> np.ndarray:
    """(..., 3), counter-clockwise around the z axis."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return vectors @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def line_azimuth(positions: np.ndarray) -> float | None:
    """If the microphones, seen from above, are on a line: its azimuth, from -90 up to but not including 90."""
    _, extents, axes = np.linalg.svd(positions[:, :2] - positions[:, :2].mean(0), full_matrices=False)
    if extents[1] > FLATNESS * extents[0]:
        return None
    return float((np.degrees(np.arctan2(axes[0, 1], axes[0, 0])).round(6) + 90) % 180 - 90)


def is_level(positions: np.ndarray) -> bool:
    """Whether all microphones are at one height."""
    return bool(np.ptp(positions[:, 2]) <= FLATNESS * np.ptp(positions, axis=0).max())


def azimuth_grid(positions: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced azimuths that the array can tell apart, counter-clockwise, each from 0 up to 360.

    A line cannot tell its two sides apart. It gets the half-plane on its +y side, or on its +x side if it runs along y.
    """
    start = line_azimuth(positions)
    return np.arange(count) * 360 / count if start is None else (start + np.linspace(0, 180, count)) % 360


def elevation_grid(positions: np.ndarray) -> np.ndarray:
    """Elevations at which to look for talkers. A level array cannot tell below from above, nor a line either from a
    turn in azimuth."""
    if line_azimuth(positions) is not None:
        return np.zeros(1)
    return np.array([0.0, 20, 35, 50] if is_level(positions) else [0.0, 15, 30, 50, -15, -30, -50])


def direction_grid(azimuths_deg: ArrayLike, elevations_deg: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The azimuth and the elevation of every pairing, with azimuth changing fastest."""
    azimuths, elevations = np.meshgrid(azimuths_deg, elevations_deg)
    return azimuths.ravel(), elevations.ravel()


def audible_azimuths(positions: np.ndarray, azimuths_deg: ArrayLike) -> np.ndarray:
    """The azimuths as the array reports them: from 0 up to 360, and mirrored into a line's half-plane."""
    start, azimuths = line_azimuth(positions), np.asarray(azimuths_deg, np.float64)
    return (azimuths if start is None else start + angle_between(azimuths, start)) % 360 % 360  # -1e-20 % 360 is 360


def angle_between(first_deg: ArrayLike, second_deg: ArrayLike) -> np.ndarray:
    """Between azimuths, the short way round: from 0 to 180."""
    return np.abs((np.subtract(first_deg, second_deg) + 180) % 360 - 180)
