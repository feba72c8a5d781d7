"""The same as `iaffinity reproduce`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['reproduce', *sys.argv[1:]]))
