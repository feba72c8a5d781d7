"""The same as `iaffinity compare`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['compare', *sys.argv[1:]]))
