"""The networks and rules. Importing this fills mmseg's registries."""

from importlib import import_module
from typing import Any

from mmseg.registry import MODELS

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
from .rules.refiners import SPN, DenseCRF, NoRefiner
from .rules.superpixels import Felzenszwalb
from .segmentor import IAffinitySegmentor

# A stored `model.py` imports only this package, and may name a recipe's network. A registry imports
# its locations when it is next asked for a class.
RECIPES = 'mmseg_iaffinity.recipes'
MODELS._locations.append(RECIPES)
MODELS._imported = False


def __getattr__(name: str) -> Any:
    """The docs show `load_model` and the recipes' classes here too."""
    if name == 'load_model' or name[0].isupper():
        return getattr(import_module(RECIPES if name[0].isupper() else 'mmseg_iaffinity'), name)
    raise AttributeError(name)
