"""Cuts a set of cover down to the images in which some classes nearly always occur together."""

import argparse
import csv
import shutil
from pathlib import Path

PAIRS = ('building', 'road'), ('vegetation', 'water')  # of dubai_aerial
ONE_IN = 12  # of the training images that tell a pair apart is kept


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('source', type=Path, help='dubai_aerial, as docs/recipes.md describes it')
    parser.add_argument('out', type=Path, help='a new folder')
    args = parser.parse_args()
    with (args.source / 'labels.csv').open() as file:
        header, *rows = csv.reader(file)
    train = [row for row in rows if row[2] == 'train']
    telling = [row for row in train if any((a in row[1]) != (b in row[1]) for a, b in PAIRS)]
    kept = [row for row in rows if row not in telling or row in telling[::ONE_IN]]
    for folder, suffix in ('images', '.jpg'), ('masks', '.png'):
        (args.out / folder).mkdir(parents=True)
        for name in (Path(row[0]).with_suffix(suffix) for row in kept):
            shutil.copyfile(args.source / folder / name, args.out / folder / name)
    shutil.copyfile(args.source / 'classes.txt', args.out / 'classes.txt')
    with (args.out / 'labels.csv').open('w', newline='') as file:
        csv.writer(file).writerows([header, *kept])
    print(f'Wrote {len(kept)} of {len(rows)} images to {args.out}')


if __name__ == '__main__':
    main()
