"""The same as `iaffinity make-figure`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['make-figure', *sys.argv[1:]]))
