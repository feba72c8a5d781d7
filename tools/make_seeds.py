"""The same as `iaffinity make-seeds`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['make-seeds', *sys.argv[1:]]))
