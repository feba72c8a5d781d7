"""The same as `iaffinity predict`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['predict', *sys.argv[1:]]))
