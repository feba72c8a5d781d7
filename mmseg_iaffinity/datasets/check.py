"""Reads every file that a run would, to find all the problems at once and to hash the data."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np
from loky import cpu_count

from ..errors import UserError, summed
from ..formats.files import digest
from ..formats.images.bit_depth import misfit, shared_window
from ..formats.images.reader import Probe, probe_image
from ..formats.masks import MAX_CLASSES, UNKNOWN, PackedMask
from ..formats.outputs import Outputs
from .advice import unlearnable
from .base import Sample, TaggedDataset
from .checked import CheckedData, Split

JPEG = '.jpg', '.jpeg'
MOST_ALIKE = 8  # images with one look, to compare with
# Takes the number of images, and gives a function to call with each number done.
Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]


@dataclass(slots=True)
class _Finding:
    image: Probe = field(default_factory=lambda: Probe('', '', (0, 0)))
    gaps: PackedMask | None = None
    mask_hash: str = ''
    objects: frozenset[int] = frozenset()
    problems: tuple[str, ...] = ()


def _inspect(dataset: TaggedDataset, sample: Sample, quick: bool, ours: Outputs) -> _Finding:
    found, size = _Finding(), None
    try:
        found.image = probe = probe_image(sample.image, dataset.pixels.bands, quick)
        size = probe.size
        if probe.missing is not None:
            found.gaps, probe.missing = PackedMask(probe.missing.view(np.uint8)), None
    except UserError as error:
        found.problems += (str(error),)
    try:
        if sample.mask and ours.is_ours(sample.mask):
            raise UserError(
                f"{sample.mask} is a model's own mask, unedited, so it is no truth to score "
                'against. Remove it.'
            )
        if sample.mask:
            mask = dataset.read_mask(sample)
            found.mask_hash = digest(mask.tobytes())
            found.objects = frozenset(np.unique(mask[(mask != 0) & (mask != UNKNOWN)]).tolist())
            if size and mask.shape != size:
                raise UserError(
                    f'{sample.mask} is {mask.shape[1]}x{mask.shape[0]}, but {sample.image}, as a '
                    f'viewer shows it, is {size[1]}x{size[0]}.'
                )
    except UserError as error:
        found.problems += (str(error),)
    return found


def _inspect_all(
    dataset: TaggedDataset, samples: list[Sample], quick: bool, progress: Progress
) -> list[_Finding]:
    findings: list[_Finding] = []
    inspect = functools.partial(_inspect, dataset, quick=quick, ours=Outputs())
    chunks = [samples[start : start + 32] for start in range(0, len(samples), 32)]
    with ThreadPoolExecutor(min(cpu_count(), 8)) as pool, progress(len(samples)) as advance:
        for part in pool.map(lambda chunk: list(map(inspect, chunk)), chunks):
            findings += part
            advance(len(part))
    return findings


def _image_hashes(
    data: CheckedData, role: str, samples: list[Sample], probes: list[Probe]
) -> list[str]:
    """Training's deep images set the window. It counts for those that it changes."""
    dataset, ranges = data.dataset, [probe.range for probe in probes if probe.range]
    if role == 'train' and dataset.pixels.window is None and (shared := shared_window(ranges)):
        dataset.pixels = dataclasses.replace(dataset.pixels, window=shared)
    notes = [note for probe in probes for note in probe.notes]
    if window := dataset.pixels.fixed_window:
        misfits = (misfit(s.image, p.range, window) for s, p in zip(samples, probes) if p.range)
        notes += filter(None, misfits)
        if ranges and role == 'train':
            dataset.description += (
                f'; deep values from {window[0]:g} to {window[1]:g} become black to white '
                '(dataset.window)'
            )
    data.warnings += summed(notes)
    return [
        digest([p.hash, window]) if window and p.range and p.range.window != window else p.hash
        for p in probes
    ]


def _report_copies(
    data: CheckedData, role: str, images: Iterable[tuple[Sample, Probe]], seen: dict, strict: bool
) -> None:
    """`seen` has the images so far, by their looks. If `strict`, one in two splits is refused."""
    read = data.dataset.read_image
    for sample, probe in images:
        earlier = seen.setdefault(probe.look or str(sample.image), [])
        same = (
            (other_role, other, hash == probe.hash)
            for other_role, other, hash in earlier[:MOST_ALIKE]
            if hash == probe.hash or np.array_equal(read(other), read(sample))
        )
        first_role, first, same_file = next(same, (role, sample, False))
        if first.image == sample.image and first_role != role:
            if role == 'val':
                data.problems.append(f'{sample.image} is in both train and val. Keep it in one.')
        elif first is sample:
            earlier.append((role, sample, probe.hash))
        else:
            # Copies within a split do little harm.
            leaks = first_role == 'train' != role
            report = data.problems if leaks and same_file and strict else data.warnings
            ending = ', which is trained on. Remove one.' if leaks else '.'
            report.append(f'{sample.image} is a duplicate of {first.image}{ending}')


def _check_split(
    data: CheckedData, role: str, name: str, samples: list[Sample], findings: list[_Finding]
) -> None:
    dataset = data.dataset
    ids = [sample.id for sample in samples]
    size, ids_hash = dataset.official(name) or (None, None)
    if size and size != len(ids):
        data.warnings.append(
            f'{name} has {len(ids):,} images, but the official {name} has {size:,}: '
            'scores are not comparable with published ones.'
        )
    if not samples:
        data.problems.append(f'The split {name} has no images.')
    if any(f.mask_hash for f in findings) and not any(f.objects for f in findings):
        data.problems.append(
            f'No mask of {name} shows an object. 255 means unknown: number the classes from 1, '
            'or set dataset.white_masks=True if 255 is the object.'
        )
    shown = [(s, f.objects - set(s.tags)) for s, f in zip(samples, findings) if f.objects]
    strays = [(sample, min(extra)) for sample, extra in shown if extra and role == 'train']
    if strays and not dataset.problems:
        # A few are slips in the tags. Many mean that the masks number the classes differently.
        (data.problems if 2 * len(strays) > len(shown) else data.warnings).append(
            f'{len(strays):,} of {len(shown):,} masks show a class that their image is not tagged '
            f'with: {strays[0][0].mask} has {strays[0][1]} ({dataset.classes[strays[0][1]]}). '
            'Masks must number the classes as check-data lists them. '
            'For a folder of your own, classes.txt sets the order.'
        )
    data.problems += [problem for found in findings for problem in found.problems]
    hashes = _image_hashes(data, role, samples, [found.image for found in findings])
    data.splits[role] = Split(
        name,
        samples,
        images_hash=digest([ids, hashes]),
        tags_hash=dataset.tags_hash(samples),
        masks_hash=digest([found.mask_hash for found in findings]),
        official=ids_hash == digest(sorted(ids)),
        sizes=[found.image.size for found in findings],
        gaps={index: found.gaps for index, found in enumerate(findings) if found.gaps},
        hashes=hashes,
    )


def check_for_scoring(dataset: TaggedDataset, split: str, progress: Progress) -> CheckedData:
    """The checks of one split's images and masks. It stands under 'val', whatever its name."""
    data = CheckedData(dataset)
    samples = dataset.samples(split)
    findings = _inspect_all(dataset, samples, True, progress)
    _check_split(data, 'val', split, samples, findings)
    _report_copies(data, 'val', zip(samples, (found.image for found in findings)), {}, False)
    data.problems = list(dict.fromkeys(dataset.problems + data.problems))
    return data


def tag_counts(data: CheckedData) -> dict[str, int]:
    """Training images for each class."""
    counts = Counter(tag for sample in data.splits['train'].samples for tag in sample.tags)
    return {name: counts[index] for index, name in enumerate(data.dataset.classes) if index}


def check_data(
    dataset: TaggedDataset, progress: Progress = lambda total: nullcontext(lambda done: None)
) -> CheckedData:
    if len(dataset.classes) > MAX_CLASSES:
        raise UserError(
            f'{dataset.root} has {len(dataset.classes) - 1:,} classes, and the limit is '
            f'{MAX_CLASSES - 1}. Merge or drop some.'
        )
    data = CheckedData(dataset)
    names = {'train': dataset.train, 'val': dataset.val} | {name: name for name in dataset.unscored}
    splits = {role: dataset.samples(n, with_tags=role == 'train') for role, n in names.items() if n}
    # A glance at a JPEG is enough to compare it, unless a copy may be in another format.
    quick = all(s.image.suffix.lower() in JPEG for each in splits.values() for s in each)
    seen: dict[str, list] = {}
    for role, samples in splits.items():
        findings, name = _inspect_all(dataset, samples, quick, progress), str(names[role])
        if role in ('train', 'val'):
            _check_split(data, role, name, samples, findings)
        is_official = (dataset.official(name) or [None])[0] == len(samples)  # so it must stay whole
        probes = (found.image for found in findings)
        _report_copies(data, role, zip(samples, probes), seen, role == 'val' and not is_official)
    counts = tag_counts(data)
    if not any(counts.values()):
        data.problems.append('No training image has a tag.')
    elif unused := [name for name, count in counts.items() if not count]:
        data.warnings.append(f'No training image is tagged {", ".join(unused)}.')
    data.warnings += unlearnable(data.splits['train'].samples, dataset.classes, dataset.kind)
    data.problems = list(dict.fromkeys(dataset.problems + data.problems))
    data.warnings = list(dict.fromkeys(dataset.warnings + data.warnings))
    return data
