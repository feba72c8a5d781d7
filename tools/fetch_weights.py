"""The same as `iaffinity fetch-weights`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['fetch-weights', *sys.argv[1:]]))
