"""One folder for each kind of data, with its seeds, mining and networks."""

# `models` lists what is here among its own names, so it must be imported first.
from .. import models  # noqa: F401
