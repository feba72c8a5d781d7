"""The same as `iaffinity train-em`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['train-em', *sys.argv[1:]]))
