"""The networks and rules. Importing this fills mmseg's registries."""

from .backbones.dinov2 import DINOv2
from .backbones.efficientnet import EfficientNetLite, EfficientNetLiteTop
from .backbones.resnet import ResNetDilated
from .backbones.timm import TimmModel
from .backbones.vgg import VGG16
from .heads.decode import DeepLabV2Head, LightHead
from .heads.guidance import LightGuidance, SkipGuidance
from .heads.pyramid import PyramidHead
from .networks.base import Network
from .networks.classifier import CAMClassifier
from .networks.confidence import RegionConfidenceNetwork
from .networks.encoder import FeatureEncoder
from .networks.pairwise import PairwiseNetwork
from .networks.psa import PSANetwork
from .networks.unary import UnaryNetwork
from .rules.cam_seeds import CAMSeeds
from .rules.mining import RegionMining
from .rules.random_walk import RandomWalk
from .rules.superpixels import Felzenszwalb
from .segmentor import IAffinitySegmentor

# isort: split
# These build on the modules above. Stored configs and programs find them through this one.
from ..deploy.loading import load_model
from ..recipes.cover.network import CoverNetwork
from ..recipes.cover.rules import CoverSeeds, CoverVoting
from ..recipes.findings.networks import AnomalyNetwork, FindingsNetwork
from ..recipes.findings.rules import ColourVoting, PaintedSeeds
from ..recipes.objects.affinity_seeds import AffinitySeeds
from ..recipes.objects.probe_seeds import ProbeSeeds
from ..recipes.objects.voting import RegionVoting
from ..recipes.objects.walking_unary import WalkingUnary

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
    'ResNetDilated',
    'SkipGuidance',
    'TimmModel',
    'UnaryNetwork',
    'WalkingUnary',
    'load_model',
]
