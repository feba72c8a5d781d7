"""The demo's time alone, and beside one busy process."""

import subprocess
import sys
import tempfile

from scaling import measure
from timing import print_header, print_row


def demo() -> float:
    with tempfile.TemporaryDirectory() as run:
        return measure('train-em', 'demo', '--work-dir', run, *sys.argv[1:])[0]


def main() -> None:
    alone = demo()
    with subprocess.Popen([sys.executable, '-c', 'while True: pass']) as busy:
        try:
            shared = demo()
        finally:
            busy.kill()
    print_header('The demo', 'alone, s', 'beside a busy process, s', 'ratio')
    print_row(f'{alone:.0f}', f'{shared:.0f}', f'{shared / alone:.2f}')


if __name__ == '__main__':
    main()
