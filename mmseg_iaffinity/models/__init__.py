"""The networks and rules. Importing this fills mmseg's registries."""

from .backbones.dinov2 import DINOv2
from .backbones.efficientnet import EfficientNetLite, EfficientNetLiteTop
from .backbones.timm import TimmModel
from .backbones.vgg import VGG16
from .heads.decode import DeepLabV2Head, LightHead
from .heads.guidance import LightGuidance, SkipGuidance
from .heads.pyramid import PyramidHead
from .loading import load_model
from .networks.base import Network
from .networks.classifier import CAMClassifier
from .networks.confidence import RegionConfidenceNetwork
from .networks.cover import CoverNetwork
from .networks.encoder import FeatureEncoder
from .networks.findings import AnomalyNetwork, FindingsNetwork
from .networks.pairwise import PairwiseNetwork
from .networks.psa import PSANetwork
from .networks.unary import UnaryNetwork
from .networks.walking import WalkingUnary
from .rules.affinity_seeds import AffinitySeeds
from .rules.cam_seeds import CAMSeeds
from .rules.cover import CoverSeeds, CoverVoting
from .rules.findings import ColourVoting, PaintedSeeds
from .rules.mining import RegionMining
from .rules.probe_seeds import ProbeSeeds
from .rules.random_walk import RandomWalk
from .rules.superpixels import Felzenszwalb
from .rules.voting import RegionVoting
from .segmentor import IAffinitySegmentor

__all__ = [
    'VGG16',
    'AffinitySeeds',
    'AnomalyNetwork',
    'CAMClassifier',
    'CAMSeeds',
    'ColourVoting',
    'CoverNetwork',
    'CoverSeeds',
    'CoverVoting',
    'DINOv2',
    'DeepLabV2Head',
    'EfficientNetLite',
    'EfficientNetLiteTop',
    'FeatureEncoder',
    'Felzenszwalb',
    'FindingsNetwork',
    'IAffinitySegmentor',
    'LightGuidance',
    'LightHead',
    'Network',
    'PSANetwork',
    'PaintedSeeds',
    'PairwiseNetwork',
    'ProbeSeeds',
    'PyramidHead',
    'RandomWalk',
    'RegionConfidenceNetwork',
    'RegionMining',
    'RegionVoting',
    'SkipGuidance',
    'TimmModel',
    'UnaryNetwork',
    'WalkingUnary',
    'load_model',
]
