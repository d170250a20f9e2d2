"""Light intensities to haemoglobin changes and tissue saturation.

Arrays have a row for each moment and a column for each light. What cannot be computed is NaN.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.model._reports import Light
from gateway.signals._extinction import extinction
from gateway.signals._filters import Signal

CHANGES_METHOD = "modified-beer-lambert-1"
SATURATION_METHOD = "spatially-resolved-1"
SCATTERING_SLOPE_PER_NM = 6.3e-4  # h: how scattering falls with wavelength

BAD_INTENSITY, SWAPPED, OUT_OF_RANGE = "bad_intensity", "near_far_swapped", "out_of_range"

# Above this, as with two wavelengths on one side of 800 nm close together, noise swamps the result.
_MAX_CONDITION_NUMBER = 50


def _log_intensities(intensities: Signal) -> Signal:
    usable = np.isfinite(intensities) & (intensities > 0)
    return np.log(np.where(usable, intensities, np.nan))


class Probe:
    """The lights of one channel. Raises ValueError if they allow no calculation."""

    def __init__(self, lights: Sequence[Light]) -> None:
        self.wavelengths_nm = sorted({light.wavelength_nm for light in lights})
        self.distances_mm = sorted({light.distance_mm or 0.0 for light in lights})
        if len(self.wavelengths_nm) < 2:
            raise ValueError("two or more wavelengths are needed")
        if len(set(lights)) < len(lights):
            raise ValueError("the same light is given twice")
        if len(self.distances_mm) > 1 and not self.distances_mm[0]:
            raise ValueError("either every light has a distance, or none has")
        self.coefficients = extinction(self.wavelengths_nm)
        if np.linalg.cond(self.coefficients) > _MAX_CONDITION_NUMBER:
            raise ValueError("the wavelengths are too close to tell HbO2 from Hb")
        self._columns = {
            (distance, wavelength): [
                index
                for index, light in enumerate(lights)
                if (light.distance_mm or 0.0, light.wavelength_nm) == (distance, wavelength)
            ]
            for distance in self.distances_mm
            for wavelength in self.wavelengths_nm
        }
        for (distance, wavelength), columns in self._columns.items():
            # An unmatched pair leaves its gain in the slope.
            if len(columns) != max(map(len, self._columns.values())):
                raise ValueError(f"a light of {wavelength:g} nm at {distance:g} mm is missing")

    @property
    def resolves_space(self) -> bool:
        return len(self.distances_mm) > 1

    def log_at(self, distance_mm: float, intensities: Signal) -> Signal:
        """By wavelength. The geometric mean of a symmetric pair cancels the detectors' gains."""
        logs = _log_intensities(intensities)
        columns = (self._columns[distance_mm, each] for each in self.wavelengths_nm)
        return np.column_stack([logs[:, each].mean(axis=1) for each in columns])


def baseline_of(values: Signal) -> Signal:
    """The mean of the rows that are whole, or NaN if none is."""
    whole = values[np.isfinite(values).all(axis=1)]
    return np.asarray(whole.mean(axis=0)) if len(whole) else np.full(values.shape[1], np.nan)


class BeerLambert:
    """log10(reference / I) = distance x DPF x (e_HbO2 dHbO2 + e_Hb dHb), by least squares."""

    def __init__(self, probe: Probe, distance_cm: float | None, dpf: Sequence[float]) -> None:
        """Lights with distances use those at `distance_cm`, or else the farthest.

        `dpf` is one factor, or one for each wavelength in rising order.
        """
        count = len(probe.wavelengths_nm)
        if len(dpf) not in (1, count):
            raise ValueError(f"give one DPF, or one for each of the {count} wavelengths")
        matching = [mm for mm in probe.distances_mm if math.isclose(mm / 10, distance_cm or -1)]
        self._probe = probe
        self._distance_mm = (matching or probe.distances_mm)[-1]
        self.distance_cm = self._distance_mm / 10 or distance_cm or 0.0
        if not self.distance_cm:
            raise ValueError("the distance from source to detector is needed")
        paths_cm = self.distance_cm * np.broadcast_to(np.asarray(dpf, dtype=float), count)
        self._inverse = np.linalg.pinv(probe.coefficients * paths_cm[:, None]).T * 1e6

    def levels(self, intensities: Signal) -> Signal:
        """The intensity that is used at each wavelength; its baseline is the reference."""
        return np.exp(self._probe.log_at(self._distance_mm, intensities))

    def changes(self, levels: Signal, reference: Signal) -> Signal:
        """dHbO2, dHb and dtHb in umol/L."""
        both = np.log10(reference / levels) @ self._inverse
        return np.column_stack([both, both.sum(axis=1)])


@dataclass(frozen=True, slots=True)
class Saturation:
    toi: Signal  # %
    scaled_thb: Signal  # umol/L times the unknown scattering scale, which is in 1/cm
    reasons: list[str | None]  # why a row has no value


def saturation(probe: Probe, intensities: Signal) -> Saturation:
    """From how fast the light falls with distance."""
    distances_cm = np.array(probe.distances_mm) / 10
    logs = np.stack([probe.log_at(each, intensities) for each in probe.distances_mm])
    # ln(I r^2) falls in a straight line, at the effective attenuation coefficient.
    offsets = distances_cm - distances_cm.mean()
    corrected = logs + 2 * np.log(distances_cm)[:, None, None]
    attenuation = -np.tensordot(offsets / (offsets @ offsets), corrected, axes=1)
    scattering = 1 - SCATTERING_SLOPE_PER_NM * np.array(probe.wavelengths_nm)
    absorption = attenuation**2 / (3 * scattering)
    hbo2, hb = np.linalg.pinv(probe.coefficients * math.log(10)) @ absorption.T * 1e6
    with np.errstate(divide="ignore", invalid="ignore"):
        toi = 100 * hbo2 / (hbo2 + hb)
    # The sign is checked apart, since the square would turn swapped channels into a number.
    faults = [np.isnan(attenuation).any(1), (attenuation <= 0).any(1), (hbo2 < 0) | (hb < 0)]
    reasons = np.select(faults, [BAD_INTENSITY, SWAPPED, OUT_OF_RANGE], "")
    blank = np.where(reasons == "", 1.0, np.nan)
    return Saturation(toi * blank, (hbo2 + hb) * blank, [each or None for each in reasons.tolist()])
