"""Gives 5% of the training images the tags of another, and counts those that the run disputes."""

import argparse
import csv
import json
import random
import sys
from pathlib import Path

from mmseg_iaffinity.cli import main as iaffinity
from mmseg_iaffinity.runtime.stack import import_stack

SHARE = 0.05


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument('config', help='a folder_* config; other arguments go to train-em')
    parser.add_argument('--data-root', required=True, help='a folder with a labels.csv')
    parser.add_argument('--work-dir', type=Path, required=True)
    args, rest = parser.parse_known_args()
    import_stack()
    from mmseg_iaffinity.datasets import TaggedFolder

    dataset, rng = TaggedFolder(args.data_root), random.Random(0)
    samples = dataset.samples('train', with_tags=True)
    swapped = {
        sample.id: rng.choice([other.tags for other in samples if other.tags != sample.tags])
        for sample in rng.sample(samples, round(SHARE * len(samples)))
    }
    args.work_dir.mkdir(parents=True, exist_ok=True)
    sheet, run = args.work_dir.resolve() / 'swapped.csv', args.work_dir / 'run'
    with sheet.open('w', newline='', encoding='utf-8') as file:
        writer = csv.writer(file)
        writer.writerow(['image', 'tags'])
        for sample in samples:
            tags = swapped.get(sample.id, sample.tags)
            writer.writerow([sample.id, ';'.join(dataset.classes[tag] for tag in tags)])
    words = [args.config, '--data-root', args.data_root, '--work-dir', str(run), *rest]
    if status := iaffinity(['train-em', *words, '--cfg-options', f'dataset.labels={sheet}']):
        sys.exit(status)
    disputes = json.loads((run / 'review.json').read_text())['disputes']
    found = [case['image'] in swapped for case in disputes]
    print(
        f'{len(swapped)} of {len(samples)} images got wrong tags. The list has {len(found)}, '
        f'with {sum(found)} of those; its first {len(found[:24])} have {sum(found[:24])}.'
    )


if __name__ == '__main__':
    main()
