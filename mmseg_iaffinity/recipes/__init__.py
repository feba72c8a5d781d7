"""One folder for each kind of data. Importing this fills mmseg's registries."""

from .cover.network import CoverNetwork
from .cover.rules import CoverSeeds, CoverVoting
from .findings.networks import AnomalyNetwork, FindingsNetwork
from .findings.rules import ColourVoting, PaintedSeeds
from .objects.affinity_seeds import AffinitySeeds
from .objects.probe_seeds import ProbeSeeds
from .objects.voting import RegionVoting
from .objects.walking_unary import WalkingUnary
