"""Where the weights, configs and benchmark data are, in a checkout or in an installed package."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / '.mim' if (PACKAGE / '.mim').is_dir() else PACKAGE.parent
WEIGHTS = PACKAGE / 'weights'
CONFIGS = ROOT / 'configs'
BENCHMARKS = ROOT / 'benchmarks'
