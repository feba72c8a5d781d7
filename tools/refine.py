"""The same as `iaffinity refine`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['refine', *sys.argv[1:]]))
