"""The same as `iaffinity train-unary`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['train-unary', *sys.argv[1:]]))
