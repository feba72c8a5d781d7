"""Label Studio's own JSON: tasks that it imports as they are, and its export of them."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ...errors import UserError
from ..files import head_of, read_json
from ..images.overlays import css_colour, data_url
from ..masks import class_areas
from .coco import MOST_BYTES, draw_polygons
from .polygons import numbers_of

RUN_BITS = 3, 4, 8, 16  # the four widths that the length of a run may have
MOST_REGIONS = 1000  # of a task
BRUSH = 'brushlabels'
NO_PLACE = '', 'choices', 'textarea', 'rating', 'number', 'taxonomy', 'datetime'  # kinds of region


def encode_brush(mask: np.ndarray) -> list[int]:
    """The bytes of a boolean `mask` (H, W), as runs of equal RGBA values."""
    flat = mask.ravel()
    starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
    bits = [f'{4 * flat.size:032b}{7:05b}', *(f'{width - 1:04b}' for width in RUN_BITS)]
    for on, length in zip(flat[starts].tolist(), (4 * np.diff(starts, append=flat.size)).tolist()):
        parts = (min(length - done, 1 << 16) for done in range(0, length, 1 << 16))
        bits += [f'111{part - 1:016b}{255 * on:08b}' for part in parts]
    text = ''.join(bits)
    return np.packbits(np.frombuffer(text.encode(), np.uint8) - ord('0')).tolist()


def decode_brush(code: Sequence[int], size: tuple[int, int]) -> np.ndarray:
    """Boolean (H, W). Raises ValueError for a code of another size, or one that is cut short."""
    if not isinstance(code, list):  # bytes() would take a number for a length
        raise ValueError('a brush stroke must be a list of bytes')
    bits, at = (np.unpackbits(np.frombuffer(bytes(code), np.uint8)) + ord('0')).tobytes(), 0

    def take(count: int) -> int:
        nonlocal at
        if (at := at + count) > len(bits):
            raise ValueError('a brush stroke is cut short')
        return int(bits[at - count : at], 2)

    if (total := take(32)) != 4 * size[0] * size[1]:
        raise ValueError('a brush stroke does not fit its image')
    word, widths = take(5) + 1, [take(4) + 1 for _ in RUN_BITS]
    alpha, done = np.zeros(total // 4, np.uint8), 0  # every fourth value
    while done < total:
        repeats, length = take(1), take(widths[take(2)]) + 1
        values = take(word) if repeats else [take(word) for _ in range(length)][3 - done % 4 :: 4]
        alpha[done // 4 : (done + length) // 4] = values
        done += length
    return (
        alpha.reshape(size) > alpha.max() // 2
    )  # a stroke may be drawn half clear, and has a soft edge


def labelling_config(classes: Sequence[str]) -> str:
    """The class 0 is there to paint over a mistake with."""
    labels = ''.join(
        f'    <Label value={quoteattr(name)} background="{css_colour(number)}"/>\n'
        for number, name in enumerate(classes)
    )
    tools = (
        f'  <Header value="{title}"/>\n  <{tag} name="{name}" toName="image">\n{labels}  </{tag}>\n'
        for title, tag, name in [
            ('Brush', 'BrushLabels', 'brush'),
            ('Polygon', 'PolygonLabels', 'polygon'),
        ]
    )
    return f'<View>\n  <Image name="image" value="$image" zoom="true"/>\n{"".join(tools)}</View>\n'


def task_of(image: Path, labels: np.ndarray, classes: Sequence[str], digest: str) -> dict[str, Any]:
    """It holds the image, so nothing has to serve files. `labels` (H, W) is its prediction."""
    source, areas = data_url(image.read_bytes()), class_areas(labels)
    about = dict(type=BRUSH, from_name='brush', to_name='image', image_rotation=0)
    about |= dict(original_height=labels.shape[0], original_width=labels.shape[1])
    regions = [
        dict(
            about,
            id=f'class{n}',
            value={'format': 'rle', 'rle': encode_brush(labels == n), BRUSH: [classes[n]]},
        )
        for n in filter(areas.__getitem__, range(1, len(classes)))
    ]
    # An export may leave out the prediction, but keeps the data.
    data = dict(file_name=image.name, image=source, unedited=digest, regions=json.dumps(regions))
    return {
        'data': data,
        'predictions': [{'model_version': 'iaffinity', 'result': regions}],
    }


def _shapes(regions: list[Any], size: tuple[int, int]) -> Iterator[tuple[str, np.ndarray]]:
    """Each region's class and boolean (H, W)."""
    if len(regions) > MOST_REGIONS:
        raise ValueError(f'a task may have at most {MOST_REGIONS:,} regions')
    named = {r.get('id'): r['value']['labels'] for r in regions if r['type'] == 'labels'}
    for region in (region for region in regions if region['type'] != 'relation'):
        value = region['value']
        kind = 'brush' if 'rle' in value else region['type'].removesuffix('labels')
        if kind in NO_PLACE:
            continue
        if kind not in ('brush', 'polygon'):
            raise ValueError(f'a {kind!r} is no outline. Use a brush or a polygon')
        height, width = int(region['original_height']), int(region['original_width'])
        if (height, width) != size:
            raise ValueError(f'it is {width}x{height}, but its image is {size[1]}x{size[0]}')
        if len(names := value.get(f'{kind}labels') or named.get(region.get('id')) or []) != 1:
            raise ValueError('each region needs one class')
        if kind == 'brush':
            yield str(names[0]), decode_brush(value['rle'], size)
        else:
            points = numbers_of(value['points']) * size[::-1] / 100
            yield str(names[0]), draw_polygons(size, [(1, points.round(3))]) > 0


@dataclass
class Annotation:
    """What one person submitted for a task. `regions` is None if nobody did."""

    file_name: str
    regions: list[dict[str, Any]] | None
    unedited: str | None  # the digest of the mask that we put in the task
    predicted: list[dict[str, Any]] | None  # its regions, if the export tells

    def mask(
        self, size: tuple[int, int], number_of: Callable[[str], int], ours: np.ndarray | None
    ) -> np.ndarray:
        """uint8 (H, W). A brush erases no other region, so what was added to our mask must win.

        Args:
            ours: About that mask (H, W), for an export that lacks it.
        """
        if self.predicted is not None or ours is None:
            ours = np.zeros(size, np.uint8)
            for name, inside in _shapes(self.predicted or [], size):
                ours[inside] = number_of(name)
        labels, added = np.zeros(size, np.uint8), np.zeros(size, bool)
        for name, inside in _shapes(self.regions or [], size):
            is_new = inside & ((ours != number_of(name)) | (ours == 0))
            labels[is_new | inside & ~added] = number_of(name)
            added |= is_new
        return labels


def _predicted(task: dict[str, Any]) -> list[dict[str, Any]] | None:
    if task['data'].get('unedited') and 'regions' in task['data']:
        return json.loads(task['data']['regions'])
    nested = [each.get('prediction') for each in task.get('annotations') or ()]
    listed = [
        each for each in (*nested, *(task.get('predictions') or ())) if isinstance(each, dict)
    ]
    return next((each['result'] for each in listed if 'result' in each), None)


def is_label_studio(path: Path) -> bool:
    if path.suffix.lower() != '.json':
        return False
    head = head_of(path, 1 << 16).replace(b'\0', b'').lstrip(b'\xef\xbb\xbf\xff\xfe \t\r\n')
    return head.startswith(b'[') and any(key in head for key in (b'"annotations"', b'"data"'))


def read_annotations(path: Path) -> list[Annotation]:
    found = []
    try:
        for task in read_json(path, MOST_BYTES):
            data = task['data']
            name = data.get('file_name') or data.get('image') or next(iter(data.values()))
            done = [
                a['result'] for a in task.get('annotations') or () if not a.get('was_cancelled')
            ]
            ours = data.get('unedited'), _predicted(task)
            found += [Annotation(str(name)[:500], each, *ours) for each in done or [None]]
    except UserError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, StopIteration, RecursionError):
        raise UserError(
            f"{path} is not Label Studio's JSON. Export as JSON, and not JSON-MIN."
        ) from None
    return found
