"""Every NIRS value that one channel's lights and settings allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.model._device import Recompute
from gateway.model._reports import Light
from gateway.signals import _nirs as nirs
from gateway.signals._extinction import TABLE_NAME
from gateway.signals._filters import Signal

NO_BASELINE = "no_baseline"

_CHANGES = ("delta_hbo2", "delta_hb", "delta_thb")


@dataclass(frozen=True, slots=True)
class Series:
    values: Signal  # NaN where there is a reason
    reasons: Sequence[str | None]


class TissueMeter:
    def __init__(self, lights: Sequence[Light], settings: Recompute) -> None:
        """Raises ValueError if nothing can be computed."""
        self._settings = settings
        self._probe = probe = nirs.Probe(lights)
        self._law = (
            nirs.BeerLambert(probe, settings.distance_cm, settings.dpf) if settings.dpf else None
        )
        if not self._law and not probe.resolves_space:
            raise ValueError("the differential pathlength factor (DPF) is needed")
        self.metrics = (
            *(_CHANGES if self._law else ()),
            *(("rso2", "thi") if probe.resolves_space else ()),
        )
        self._reference: Signal | None = None
        self._thb_at_start = np.nan

    def set_baseline(self, intensities: Signal | None) -> None:
        """From the rows of the baseline window; None forgets it."""
        self._reference, self._thb_at_start = None, np.nan
        if intensities is not None and self._law:
            self._reference = nirs.baseline_of(self._law.levels(intensities))
        if intensities is not None and self._probe.resolves_space:
            scaled = nirs.saturation(self._probe, intensities).scaled_thb
            (self._thb_at_start,) = nirs.baseline_of(scaled[:, None])

    def measure(self, intensities: Signal) -> dict[str, Series]:
        results = {}
        if self._law:
            levels = self._law.levels(intensities)
            reference = (
                np.full(levels.shape[1], np.nan) if self._reference is None else self._reference
            )
            dark = [nirs.BAD_INTENSITY if each else None for each in np.isnan(levels.sum(1))]
            for metric, values in zip(
                _CHANGES, self._law.changes(levels, reference).T, strict=True
            ):
                results[metric] = _series(values, dark)
        if self._probe.resolves_space:
            found = nirs.saturation(self._probe, intensities)
            scale = self._settings.thi_constant or 1 / self._thb_at_start
            results["rso2"] = _series(found.toi, found.reasons)
            results["thi"] = _series(found.scaled_thb * scale, found.reasons)
        return results

    def method(self, metric: str) -> tuple[str, dict[str, float | str]]:
        settings, probe = self._settings, self._probe
        parameters: dict[str, float | str] = {
            "extinction": TABLE_NAME,
            "wavelengths_nm": _listed(probe.wavelengths_nm),
        }
        if self._law and metric in _CHANGES:
            path = {"distance_cm": self._law.distance_cm, "baseline_s": settings.baseline_s}
            return nirs.CHANGES_METHOD, parameters | {"dpf": _listed(settings.dpf)} | path
        parameters["distances_mm"] = _listed(probe.distances_mm)
        parameters["scattering_slope_per_nm"] = nirs.SCATTERING_SLOPE_PER_NM
        if metric == "thi" and settings.thi_constant:
            parameters["thi_constant"] = settings.thi_constant
        elif metric == "thi":
            parameters["baseline_s"] = settings.baseline_s
        return nirs.SATURATION_METHOD, parameters


def _listed(numbers: Sequence[float]) -> str:
    return ",".join(f"{each:g}" for each in numbers)


def _series(values: Signal, reasons: Sequence[str | None]) -> Series:
    missing = np.isnan(values).tolist()
    pairs = zip(missing, reasons, strict=True)
    return Series(values, [(reason or NO_BASELINE) if gone else None for gone, reason in pairs])
