"""The same as `iaffinity print-config`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['print-config', *sys.argv[1:]]))
