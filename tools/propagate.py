"""The same as `iaffinity propagate`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['propagate', *sys.argv[1:]]))
