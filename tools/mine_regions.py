"""The same as `iaffinity mine-regions`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['mine-regions', *sys.argv[1:]]))
