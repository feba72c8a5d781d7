"""Data sets of tagged images. Importing this fills mmseg's registries."""

from .base import Sample, TaggedDataset
from .coco import TaggedCOCO
from .folder import TaggedFolder
from .generated import GeneratedCreatures
from .segmentation import LoadPhoto, ScoringDataset
from .transforms import RandomRescale
from .voc import TaggedVOC
