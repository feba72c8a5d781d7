"""`pack-model`: a run's model as one small file, to share."""

import argparse
from pathlib import Path

from ..errors import UserError
from ..runtime.stack import import_stack


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument('model', metavar='RUN', type=Path, help='a run folder, or its model.pth')
    parser.add_argument('--out', metavar='FILE.safetensors', type=Path, required=True)
    parser.add_argument(
        '--heads-only',
        action='store_true',
        help='leave out a frozen backbone that came from the hub, and name it instead',
    )


def run(args: argparse.Namespace) -> None:
    import_stack()
    from ..deploy.heads_only import without_backbone
    from ..deploy.loading import read_model
    from ..formats.stored.packed import SUFFIX, save_packed

    if args.out.suffix != SUFFIX or args.out.exists():
        raise UserError(f'--out must be a new file that ends in {SUFFIX}, not {args.out}.')
    checkpoint = read_model(args.model)
    if args.heads_only:
        checkpoint = without_backbone(checkpoint)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    save_packed(args.out, checkpoint['meta'], checkpoint['state_dict'])
    print(f'Wrote {args.out} ({args.out.stat().st_size / 1e6:.1f} MB)')
