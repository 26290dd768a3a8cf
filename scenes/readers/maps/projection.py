"""Latitude and longitude as UTM coordinates, by Krüger's series. It is right to under 1 mm."""

import numpy as np

from ...._arrays import Floats

_FLATTENING = 1 / 298.257223563  # of WGS 84
_N = _FLATTENING / (2 - _FLATTENING)
_RADIUS = 0.9996 * 6378137.0 / (1 + _N) * (1 + _N**2 / 4 + _N**4 / 64)  # m, at UTM's scale
_SERIES = (
    _N / 2 - 2 * _N**2 / 3 + 5 * _N**3 / 16,
    13 * _N**2 / 48 - 3 * _N**3 / 5,
    61 * _N**3 / 240,
)


def utm(degrees: Floats, zone_at: float) -> Floats:
    """Easting and northing (n, 2) in m of latitudes and longitudes (n, 2).

    The zone is that of the longitude `zone_at`. Northings count from the equator.
    """
    latitude = np.radians(degrees[:, 0])
    longitude = np.radians(degrees[:, 1] - (zone_at // 6 * 6 + 3))
    eccentricity, sine = 2 * np.sqrt(_N) / (1 + _N), np.sin(latitude)
    conformal = np.sinh(np.arctanh(sine) - eccentricity * np.arctanh(eccentricity * sine))
    sphere = np.arctan2(conformal, np.cos(longitude)) + 1j * np.arctanh(
        np.sin(longitude) / np.hypot(1, conformal)
    )
    plane = sphere + sum(term * np.sin(2 * k * sphere) for k, term in enumerate(_SERIES, 1))
    return np.c_[500_000.0 + _RADIUS * plane.imag, _RADIUS * plane.real]
