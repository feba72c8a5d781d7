"""The same as `iaffinity pack-model`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['pack-model', *sys.argv[1:]]))
