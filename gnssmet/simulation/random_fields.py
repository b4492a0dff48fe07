"""Seeded random numbers and periodic random fields."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Float32Array = NDArray[np.float32]
"""The weather is evaluated millions of times, and single precision halves the cost."""

SIZE = 256


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """A stream of its own for each purpose, so that one switch changes nothing else."""
    return np.random.default_rng([seed, *(zlib.crc32(str(word).encode()) for word in purpose)])


@dataclass(frozen=True)
class Tile:
    """A field that is periodic in the plane, and bilinear between its nodes."""

    values: Float32Array
    """On (north, east); the first row and column are repeated at the end."""
    step_km: float

    @classmethod
    def power_law(
        cls, random: np.random.Generator, step_km: float, outer_km: float, slope: float
    ) -> "Tile":
        """Noise of unit variance whose spectrum falls with this power below the outer scale."""
        wavenumber = _wavenumbers()
        amplitude = (wavenumber**2 + (step_km / outer_km) ** 2) ** (-slope / 4)
        values = _filtered(
            random.normal(size=(SIZE, SIZE)), amplitude * np.exp(-16 * wavenumber**2)
        )
        return cls._wrapped((values - values.mean()) / values.std(), step_km)

    @classmethod
    def gaussian_cells(
        cls, random: np.random.Generator, step_km: float, radius_km: float, spacing_km: float
    ) -> "Tile":
        """Scattered Gaussian bumps, between a half and one high."""
        count, radius = round((SIZE * step_km / spacing_km) ** 2), radius_km / step_km
        peaks = np.zeros((SIZE, SIZE))
        peaks[*random.integers(SIZE, size=(2, count))] = random.uniform(0.5, 1, count)
        bell = 2 * np.pi * radius**2 * np.exp(-2 * (np.pi * radius * _wavenumbers()) ** 2)
        return cls._wrapped(np.tanh(_filtered(peaks, bell)) / np.tanh(1), step_km)

    @classmethod
    def _wrapped(cls, values: np.ndarray, step_km: float) -> "Tile":
        return cls(np.pad(values, (0, 1), "wrap").astype(np.float32), step_km)

    def __call__(self, east_km: np.ndarray, north_km: np.ndarray) -> np.ndarray:
        """The field at these places.

        This is the simulator's inner loop. In single precision, and with a mask for the wrap, it
        is several times faster than `core.interpolation.bilinear`.
        """
        x, y = east_km / self.step_km, north_km / self.step_km
        column, row = np.floor(x), np.floor(y)
        x, y = x - column, y - row
        at = (row.astype(np.int64) & (SIZE - 1)) * (SIZE + 1) + (
            column.astype(np.int64) & (SIZE - 1)
        )
        a, b, c, d = (self.values.ravel()[shift:].take(at) for shift in (0, 1, SIZE + 1, SIZE + 2))
        south = a + x * (b - a)
        return np.asarray(south + y * (c + x * (d - c) - south))


def _wavenumbers() -> np.ndarray:
    """In cycles per node."""
    return np.asarray(np.hypot(np.fft.fftfreq(SIZE)[:, None], np.fft.rfftfreq(SIZE)))


def _filtered(values: np.ndarray, response: np.ndarray) -> np.ndarray:
    return np.fft.irfft2(np.fft.rfft2(values) * response)
