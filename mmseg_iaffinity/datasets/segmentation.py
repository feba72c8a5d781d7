"""Our readers behind mmseg's interfaces, for `inference_model` and `tools/test.py`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mmcv.transforms import BaseTransform
from mmengine.dataset import BaseDataset
from mmseg.registry import DATASETS, TRANSFORMS

from ..formats.images.bit_depth import Pixels
from ..formats.images.reader import read_image
from ..formats.masks import PALETTE


@TRANSFORMS.register_module()
class PassOn(BaseTransform):
    def transform(self, results: dict[str, Any]) -> dict[str, Any]:
        return results


@TRANSFORMS.register_module()
class LoadPhoto(BaseTransform):
    """`LoadImageFromFile` with the reader that training used. Like it, this gives BGR."""

    def __init__(
        self, window: Sequence[float] | None = None, bands: Sequence[int] | None = None
    ) -> None:
        self.pixels = Pixels(window, bands)

    def transform(self, results: dict[str, Any]) -> dict[str, Any]:
        source = results['img'] if 'img' in results else Path(results['img_path'])
        if isinstance(source, np.ndarray) and source.shape[2:] == (3,):  # mmseg's are BGR
            source = np.ascontiguousarray(source[..., ::-1])
        image = read_image(source, self.pixels)[..., ::-1]
        return {**results, 'img': image, 'img_shape': image.shape[:2], 'ori_shape': image.shape[:2]}


@DATASETS.register_module()
class ScoringDataset(BaseDataset):
    """The images of one split of a `TaggedDataset` that have true masks, and no tags."""

    def __init__(self, source: dict[str, Any], split: str, **kwargs: Any) -> None:
        self.source = DATASETS.build(source)
        self.samples = [sample for sample in self.source.samples(split) if sample.mask]
        classes = self.source.classes
        metainfo = {'classes': classes, 'palette': PALETTE[: len(classes)].tolist()}
        super().__init__(metainfo=metainfo, **kwargs)

    def load_data_list(self) -> list[dict[str, Any]]:
        return [{'img_path': str(s.image), 'number': i} for i, s in enumerate(self.samples)]

    def get_data_info(self, idx: int) -> dict[str, Any]:
        info = super().get_data_info(idx)
        return {**info, 'gt_seg_map': self.source.read_mask(self.samples[info['number']])}
