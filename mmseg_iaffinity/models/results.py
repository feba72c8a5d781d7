"""What a model gives for an image, and how that shows in a notebook."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import jinja2
import numpy as np
from PIL import Image

from ..errors import UserError
from ..formats.files import digest
from ..formats.images.bit_depth import Pixels
from ..formats.images.overlays import css_colour, data_url, tinted
from ..formats.images.reader import PLAIN, read_image
from ..formats.masks import PackedMask, class_areas
from .common.maps import resized

SHOWN_SIDE, MOST_SHOWN = 480, 12
WHOLE_BYTES = 128_000_000  # of a list of results; later ones are compact
COMPACT_SIDE = 256  # of their confidence
FIGURE = jinja2.Template(
    """<figure style="display:inline-block;vertical-align:top;margin:4px">
<img alt="The image under its mask" src="{{ source }}"><figcaption>
{% if result.name %}{{ result.name }}<br>{% endif %}
{% for colour, name, share in keys %}<span style="color:{{ colour }}">&#9632;</span> {{ name }}
{{ '%.1f' % (100 * share) }}%{{ ',' if not loop.last }} {% else %}It finds nothing.{% endfor %}
{% if result.unfamiliar %}<br><b>This is unlike the training images, so do not trust it.</b>
{% endif %}</figcaption></figure>""",
    autoescape=True,
)


class Result:
    """
    Args:
        image: uint8 RGB (H, W, 3).
        mask: uint8 class numbers (H, W), with 255 where a file has no data.
        confidence: float32 (H, W), the probability that the model gives each pixel's class.
        unfamiliar: Whether the image is unlike all the training images, if the model can tell.
        path, pixels: The image's file, if it has one, and how that was read.
    """

    def __init__(
        self,
        image: np.ndarray,
        mask: np.ndarray,
        confidence: np.ndarray,
        classes: Sequence[str],
        unfamiliar: bool | None,
        path: Path | None = None,
        pixels: Pixels = PLAIN,
    ) -> None:
        self.classes, self.unfamiliar, self.name = classes, unfamiliar, path and str(path)
        self._path, self._pixels = path and path.absolute(), pixels
        self._image: np.ndarray | str = image  # or only its hash
        self._mask: np.ndarray | PackedMask = mask
        self._confidence = confidence

    def __repr__(self) -> str:
        return f'Result(name={self.name!r}, unfamiliar={self.unfamiliar})'

    def compact(self) -> None:
        """Pack the mask, shrink the confidence, and leave the image to its file."""
        small = Image.fromarray(self.confidence)
        small.thumbnail((COMPACT_SIDE, COMPACT_SIDE), Image.Resampling.BOX)
        self._mask, self._confidence = PackedMask(self.mask), np.asarray(small, np.float16)
        self._image = digest(self.image.tobytes()) if self._path else self._image

    @property
    def image(self) -> np.ndarray:
        if not isinstance(self._image, str):
            return self._image
        if digest((image := read_image(str(self._path), self._pixels)).tobytes()) != self._image:
            raise UserError(f'{self.name} has changed since it was segmented.')
        return image

    @property
    def mask(self) -> np.ndarray:
        if not isinstance(self._mask, PackedMask):
            return self._mask
        mask = self._mask.unpack()
        mask.flags.writeable = False  # a change would be lost with this copy
        return mask

    @mask.setter
    def mask(self, mask: np.ndarray) -> None:
        self._mask = mask

    @property
    def confidence(self) -> np.ndarray:
        if self._confidence.dtype == np.float32:
            return self._confidence
        small = Image.fromarray(self._confidence.astype(np.float32))
        return np.array(small.resize(self._mask.shape[::-1], Image.Resampling.BILINEAR))

    @property
    def areas(self) -> dict[str, int]:
        """The pixels of each class, by its name."""
        return dict(zip(self.classes, class_areas(self.mask)))

    def plot(self) -> Image.Image:
        """The image under its mask."""
        return tinted(self.image, self.mask)

    def _repr_html_(self) -> str:
        small = Image.fromarray(self.image)
        small.thumbnail((SHOWN_SIDE, SHOWN_SIDE))
        picture = tinted(np.asarray(small), resized(self.mask, (small.height, small.width)))
        picture.save(stream := io.BytesIO(), 'JPEG', quality=88, subsampling=0)
        shares = ((name, area / self.mask.size) for name, area in self.areas.items())
        keys = [(css_colour(n), *each) for n, each in enumerate(shares) if n and each[1]]
        return FIGURE.render(result=self, source=data_url(stream.getvalue()), keys=keys)


class Results(list[Result]):
    @classmethod
    def gather(cls, results: Iterable[Result]) -> 'Results':
        gathered, held = cls(), 0
        for result in results:
            held += result.image.nbytes + result.mask.nbytes + result.confidence.nbytes
            if gathered and held > WHOLE_BYTES:
                result.compact()
            gathered.append(result)
        return gathered

    def _repr_html_(self) -> str:
        more = f'<p>and {len(self) - MOST_SHOWN:,} more</p>' * (len(self) > MOST_SHOWN)
        return ''.join(result._repr_html_() for result in self[:MOST_SHOWN]) + more
