"""A finished model outside its run: loading, packing and ONNX."""

# `models` lists what is here among its own names, so it must be imported first.
from .. import models  # noqa: F401
