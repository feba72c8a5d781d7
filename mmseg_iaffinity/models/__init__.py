"""The method's components. Importing this fills mmseg's registries."""

from .affinity_seeds import AffinitySeeds
from .classifier import CAMClassifier, CAMSeeds
from .confidence import RegionConfidenceNetwork, RegionMining
from .efficientnet import EfficientNetLite, EfficientNetLiteTop
from .guidance import LightGuidance, SkipGuidance
from .heads import DeepLabV2Head, LightHead
from .loading import load_model
from .network import FeatureEncoder, Network
from .pairwise import PairwiseNetwork
from .psa import PSANetwork, RandomWalk
from .segmentor import IAffinitySegmentor
from .superpixels import Felzenszwalb
from .unary import UnaryNetwork
from .vgg import VGG16
from .voting import RegionVoting

__all__ = [
    'VGG16',
    'AffinitySeeds',
    'CAMClassifier',
    'CAMSeeds',
    'DeepLabV2Head',
    'EfficientNetLite',
    'EfficientNetLiteTop',
    'FeatureEncoder',
    'Felzenszwalb',
    'IAffinitySegmentor',
    'LightGuidance',
    'LightHead',
    'Network',
    'PSANetwork',
    'PairwiseNetwork',
    'RandomWalk',
    'RegionConfidenceNetwork',
    'RegionMining',
    'RegionVoting',
    'SkipGuidance',
    'UnaryNetwork',
    'load_model',
]
