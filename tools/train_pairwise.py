"""The same as `iaffinity train-pairwise`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['train-pairwise', *sys.argv[1:]]))
