"""Where the configs, benchmark data and weights are, in a checkout or in an installed package."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / '.mim' if (PACKAGE / '.mim').is_dir() else PACKAGE.parent
CONFIGS = ROOT / 'configs'
BENCHMARKS = ROOT / 'benchmarks'
WEIGHTS = PACKAGE / 'weights'
