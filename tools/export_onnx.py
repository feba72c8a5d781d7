"""The same as `iaffinity export-onnx`."""

import sys

from mmseg_iaffinity.cli import main

if __name__ == '__main__':
    sys.exit(main(['export-onnx', *sys.argv[1:]]))
