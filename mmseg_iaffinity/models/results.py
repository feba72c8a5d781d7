"""What a model gives for an image, and how that shows in a notebook."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

import numpy as np
from PIL import Image

from ..formats.images.overlays import css_colour, image_tag, tinted
from ..formats.masks import class_areas
from .common.maps import resized

SHOWN_SIDE, MOST_SHOWN = 480, 12


@dataclass(eq=False)
class Result:
    """
    Args:
        image: uint8 RGB (H, W, 3).
        mask: uint8 class numbers (H, W), with 255 where a file has no data.
        confidence: float32 (H, W), the probability that the model gives each pixel's class.
        unfamiliar: Whether the image is unlike all the training images, if the model can tell.
        name: The image's path, if it has one.
    """

    image: np.ndarray = field(repr=False)
    mask: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    classes: Sequence[str] = field(repr=False)
    unfamiliar: bool | None
    name: str | None = None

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
        keys = [
            f'<span style="color:{css_colour(number)}">&#9632;</span> {escape(name)} '
            f'{area / self.mask.size:.1%}'
            for number, (name, area) in enumerate(self.areas.items())
            if number and area
        ]
        lines = [escape(self.name)] if self.name else []
        lines.append(', '.join(keys) or 'It finds nothing.')
        lines += ['<b>This is unlike the training images, so do not trust it.</b>'] * bool(
            self.unfamiliar
        )
        return (
            '<figure style="display:inline-block;vertical-align:top;margin:4px">'
            f'{image_tag(stream.getvalue(), "The image under its mask")}'
            f'<figcaption>{"<br>".join(lines)}</figcaption></figure>'
        )


class Results(list[Result]):
    def _repr_html_(self) -> str:
        more = f'<p>and {len(self) - MOST_SHOWN:,} more</p>' * (len(self) > MOST_SHOWN)
        return ''.join(result._repr_html_() for result in self[:MOST_SHOWN]) + more
