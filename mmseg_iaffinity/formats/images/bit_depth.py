"""Measured values, in any number of bits and bands, and the rule that makes a picture of them."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import UserError

OUTLIERS = 0.1  # percent of an image at each end, such as hot pixels
ODD_IMAGES = 1  # percent of a data set at each end
SAMPLED_SIDE, STRIP_PIXELS = 512, 1 << 21
EACH = 'each'
Window = tuple[float, float]


@dataclass(frozen=True)
class Pixels:
    """How a data set's files become pictures.

    Args:
        window: The values that become black and white in a file of more than 8 bits. With None or
            'each', every file gets its own.
        bands: Those that become red, green and blue, or the one that becomes grey, from 1.
    """

    window: Any = None
    bands: Sequence[int] | None = None

    def __post_init__(self) -> None:
        window, bands = self.window, [self.bands] if type(self.bands) is int else self.bands
        if window not in (None, EACH):
            pair = isinstance(window, list | tuple) and len(window) == 2
            numbers = pair and all(type(end) in (int, float) for end in window)
            if not (numbers and -math.inf < window[0] < window[1] < math.inf):
                raise UserError(f"The window must be (low,high) or 'each', not {window!r}.")
            object.__setattr__(self, 'window', tuple(map(float, window)))
        if bands is not None:
            sized = isinstance(bands, list | tuple) and len(bands) in (1, 3)
            if not (sized and all(type(band) is int and band > 0 for band in bands)):
                raise UserError(f'The bands must be one or three numbers from 1, not {bands!r}.')
            object.__setattr__(self, 'bands', tuple(bands))

    @property
    def fixed_window(self) -> Window | None:
        return None if self.window == EACH else self.window

    def stated(self) -> dict[str, list]:
        """What a model must remember."""
        given = dataclasses.asdict(self)
        return {key: list(value) for key, value in given.items() if value not in (None, EACH)}


def choose_bands(
    path: object, count: int, bands: Sequence[int] | None
) -> tuple[list[int], list[str]]:
    """Those to read of a file's `count`, from 0, and what its user should know."""
    remedy = 'dataset.bands=[3,2,1], which count from 1, or for predict with --bands 3 2 1'
    if bands and max(bands) > count:
        raise UserError(
            f'{path} has {count} band(s), but the bands {list(bands)} were chosen (dataset.bands). '
            'For predict, choose others with --bands.'
        )
    if bands:
        return [band - 1 for band in bands], []
    if count > 4:
        raise UserError(f'{path} has {count} bands. Choose three, as in {remedy}.')
    note = f'{path} has 4 bands, and the first three are read. Choose others as in {remedy}.'
    return list(range(min(count, 3))), [note] * (count == 4)


@dataclass(frozen=True)
class Range:
    """An image's darkest and brightest values, and the `window` that it would get by itself."""

    low: float
    high: float
    window: Window
    stretched: bool = False


def _usual_top(low: float, high: float, full: float) -> bool:
    return low >= 0 and high - low >= full / 4 and full / 2 < high <= full


def shared_window(ranges: Sequence[Range]) -> Window | None:
    """One window for the images that have these `ranges`."""
    if len({each.window for each in ranges}) < 2:
        return ranges[0].window if ranges else None
    low = float(np.percentile([each.low for each in ranges], ODD_IMAGES, method='lower'))
    high = float(np.percentile([each.high for each in ranges], 100 - ODD_IMAGES, method='higher'))
    usual = next((full for full in (1, 255, 65535) if _usual_top(low, high, full)), None)
    return (0, usual) if usual else (low, high) if high > low else ranges[0].window


def misfit(path: object, found: Range, window: Window) -> str | None:
    """A warning, if an image that has contrast loses all of it in `window`."""
    ends = np.clip((np.array([found.low, found.high]) - window[0]) / np.ptp(window), 0, 1) * 255
    if found.low == found.high or np.ptp(ends) >= 0.5:
        return None
    return (
        f'{path} comes out blank: its values run from {found.low:g} to {found.high:g}, and the '
        f'window from {window[0]:g} to {window[1]:g}. Convert it to the units of the others, or '
        'set dataset.window (for predict, --window).'
    )


@dataclass
class Raster:
    """
    Args:
        values: (H, W, bands), with at most three bands.
        alpha: (H, W).
        no_data: The value that stands for none.
        missing: Boolean (H, W), where the file says in another way that there are no data.
        palette: uint8 (colours, 3), if `values` are places in it.
        notes: What its user should know.
        misread_before: Whether earlier releases may have seen another picture.
    """

    values: np.ndarray
    alpha: np.ndarray | None = None
    premultiplied: bool = False
    inverted: bool = False
    orientation: int = 1
    no_data: float | None = None
    missing: np.ndarray | None = None
    palette: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    misread_before: bool = False
    lossy: bool = False

    @property
    def is_deep(self) -> bool:
        return self.values.dtype != np.uint8 and self.palette is None

    def take_alpha_for_no_data(self) -> None:
        """On a map, what is clear was not surveyed. And GDAL calls a fourth band alpha unasked."""
        assert self.alpha is not None
        clear, self.alpha = self.alpha == 0, None
        if clear.mean() < 1:
            self.missing = clear if self.missing is None else clear | self.missing
        self.misread_before = True

    def _strips(self) -> Iterator[slice]:
        rows = max(1, STRIP_PIXELS // self.values.shape[1])
        return (slice(top, top + rows) for top in range(0, len(self.values), rows))

    def _is_data(self, place: Any) -> np.ndarray:
        """Boolean, like `values[place]`."""
        known = np.isfinite(part := self.values[place])
        if self.no_data is not None:
            known &= part != self.no_data
        return known if self.missing is None else known & ~self.missing[place][..., None]

    def range(self) -> Range | None:
        """None if it holds no data.

        By itself, an image that makes fair use of a usual range (0 to 1, 255 or 65535) keeps that
        range. Any other is stretched between its own darkest and brightest values.
        """
        step = max(1, int(math.sqrt(math.prod(self.values.shape[:2])) // SAMPLED_SIDE))
        place = np.s_[::step, ::step]
        if not (sample := self.values[place][self._is_data(place)].astype(np.float64)).size:
            return None
        low, high = np.percentile(sample, [OUTLIERS, 100 - OUTLIERS], method='nearest').tolist()
        if low == high:
            low, high = float(sample.min()), float(sample.max())
        peak = max(self.values[s].max(where=self._is_data(s), initial=0) for s in self._strips())
        full = 1 if peak <= 1 and self.values.dtype.kind == 'f' else 255 if peak <= 255 else 65535
        signed = self.values.dtype == np.int16 and peak > 255  # its range ends at 32767
        if low >= 0 and peak <= full and not signed:
            levels = sample * (255 / full)
            eight_bits = low == high or np.abs(levels - levels.round()).max() < 1e-3
            if eight_bits or _usual_top(low, high, full):
                return Range(low, high, (0, full))
        window = (low, high) if high > low else (min(low, 0), max(high, 1))
        return Range(low, high, window, stretched=high > low)

    def _eight_bits(self, strip: slice, window: Window) -> np.ndarray:
        part = self.values[strip]
        if self.palette is not None:
            return self.palette[part[..., 0]]
        if self.is_deep:
            low, scale = np.float32(window[0]), np.float32(255 / (window[1] - window[0]))
            with np.errstate(over='ignore'):  # a no-data mark may be the least number that there is
                part = np.nan_to_num((part.astype(np.float32) - low) * scale).round().clip(0, 255)
        return 255 - part if self.inverted else part

    def picture(self, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
        """uint8 RGB (H, W, 3), and boolean (H, W) where there are no data, if anywhere.

        Clear parts are white, and those without data black. Two bands are red and green.
        """
        size, is_float = self.values.shape[:2], self.values.dtype.kind == 'f'
        gaps = is_float or self.no_data is not None or self.missing is not None
        rgb, missing = np.zeros((*size, 3), np.uint8), np.zeros(size, bool) if gaps else None
        top = 0.0 if self.alpha is None else max(float(np.nanmax(self.alpha)), 1)
        top = 255 if top and self.alpha is not None and self.alpha.dtype == np.uint8 else top
        for strip in self._strips():
            part = self._eight_bits(strip, window)
            if self.alpha is not None:
                solid = np.nan_to_num(self.alpha[strip, :, None] / np.float32(top)).clip(0, 1)
                part = part * (1 if self.premultiplied else solid) + 255 * (1 - solid)
                part = part.round().clip(0, 255)
            rgb[strip, :, : 2 if part.shape[2] == 2 else 3] = part
            if missing is not None:
                missing[strip] = ~self._is_data(strip).any(2)
                rgb[strip][missing[strip]] = 0
        if missing is None or not missing.any():
            return upright(rgb, self.orientation), None
        return upright(rgb, self.orientation), upright(missing, self.orientation)


def upright(array: np.ndarray, orientation: int) -> np.ndarray:
    """(H, W, ...) as a viewer shows a file with this EXIF `orientation`."""
    array = array.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else array
    array = array[::-1] if orientation in (3, 4, 7, 8) else array
    return np.ascontiguousarray(array[:, ::-1] if orientation in (2, 3, 6, 7) else array)
