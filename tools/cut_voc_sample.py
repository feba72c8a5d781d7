"""The same as `iaffinity cut-voc-sample`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['cut-voc-sample', *sys.argv[1:]]))
