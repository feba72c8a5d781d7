"""The same as `iaffinity make-tables`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['make-tables', *sys.argv[1:]]))
