"""The same as `iaffinity clean`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['clean', *sys.argv[1:]]))
