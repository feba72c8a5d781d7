"""The same as `iaffinity report`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['report', *sys.argv[1:]]))
