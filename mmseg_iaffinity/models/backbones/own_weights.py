"""What is known of a backbone's usual weights. mmseg's own classes do not say."""

from typing import Any

from .resnet import resnet_weights


def pretraining_of(kind: Any, config: dict[str, Any]) -> dict[str, Any]:
    """The `weights`, `mean` and `std` of the backbone `config` of class `kind`, where known."""
    if describe := getattr(kind, 'pretraining', None):
        return describe(config)
    weights = resnet_weights(config)
    return {'weights': weights} if weights else {}


def takes_bgr(source: str) -> bool:
    """Caffe's ResNets do. Its VGG16 is converted when it is loaded."""
    return 'resnet' in source and source.endswith('_caffe')
