"""The same as `iaffinity export-labels`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['export-labels', *sys.argv[1:]]))
