"""Looks over a finished run, for its page: the check by tags, disputed tags, and pictures."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from ..components import Renderer
from ..datasets.sampling import evenly, tag_flags
from ..engine.context import Context
from ..engine.stage import BaseStage
from ..engine.stages.export import Export
from ..engine.stages.labelling import Labels, Segmentation
from ..engine.stages.preparation import Features, source_of
from ..engine.stages.scoring import SAMPLE_SIDE, Score
from ..errors import UserError, listing
from ..evaluation.presence import presence_scores
from ..evaluation.scores import class_mean, class_scores, count_pixels
from ..formats.files import atomic, digest, link_or_copy, read_json, write_json
from ..formats.images.overlays import tinted
from ..formats.masks import UNKNOWN, class_areas
from ..formats.stored.results import REVIEW_FORMAT
from ..formats.stored.shards import shards
from ..models.common.maps import resized
from ..runtime.threads import in_threads
from .before_corrections import kept
from .disputes import disputed_tags
from .stage_warnings import held_out_trial
from .to_correct import most_worth_correcting

VAL_IMAGES, CASES, DISPUTES, TO_CORRECT = 2000, 4, 24, 10
CHECKED_SIDE = 640  # a larger mask is checked at this size
FEWEST = 5  # images of a class, to warn that none shows it


def _within(size: Sequence[int], side: int) -> tuple[int, int]:
    shrink = min(1, side / max(size))
    return max(1, round(size[0] * shrink)), max(1, round(size[1] * shrink))


class _Predictor:
    """Labels one split without its tags: as if its images were new, or with `every_tag`."""

    def __init__(self, labels: Labels, role: str, every_tag: bool = False) -> None:
        self.context, self.label, self.every_tag = labels.context, labels.labeller(), every_tag
        cache = Features(self.context, role) if labels.features else None
        self.source = source_of(self.context, role, cache if cache and cache.done else None)
        self.encoder = self.context.networks.encoder() if cache and not cache.done else None

    def __call__(self, indices: Sequence[int]) -> Iterator[Renderer]:
        for batch in self.source.batches(indices):
            if self.encoder:
                batch.inputs = [level.float() for level in self.encoder.predict(batch.inputs)]
            batch.tags = torch.ones_like(batch.tags) if self.every_tag else None
            yield from self.label(batch)

    def areas(self, indices: Sequence[int], grid_of: Callable[..., Sequence[int]]) -> np.ndarray:
        """(images, classes): each class's share of a mask at `grid_of` its image's size."""

        def measure(shard: range) -> list[np.ndarray]:
            part, count = indices[shard.start : shard.stop], len(self.context.classes)
            masks = (render(grid_of(self.source.sizes[i])) for i, render in zip(part, self(part)))
            return [np.divide(class_areas(mask)[:count], mask.size) for mask in masks]

        shares: list[np.ndarray] = []
        with (
            self.context.journal.console.progress('review', len(indices)) as advance,
            in_threads(measure, shards(len(indices)), self.context.device) as parts,
        ):
            for part in parts:
                shares += part
                advance(len(part))
        return np.array(shares)


def _tags_for_scoring(context: Context) -> np.ndarray | None:
    """Boolean (images, classes) for `val`, if it has tags. They reach no prediction."""
    dataset, split = context.data.dataset, context.data.splits.get('val')
    if not split:
        return None
    known = len(dataset.problems)
    try:
        tags = {sample.id: sample for sample in dataset.samples(split.name, with_tags=True)}
    except UserError:
        return None
    lacking, dataset.problems[known:] = dataset.problems[known:], []
    flags = tag_flags([tags.get(s.id, s) for s in split.samples], len(context.classes))
    return flags if flags.any() and not lacking else None


def _disputes(labels: Labels) -> list[dict[str, Any]]:
    # What a unary adds for a new image, such as its walk, would take far longer than the unary.
    predict = _Predictor(labels, 'train', every_tag=isinstance(labels, Segmentation))
    source, every = predict.source, range(len(predict.source.samples))
    areas = predict.areas(every, lambda size: source.view.score_grid(source.view.size_of(size)))
    tags = source.tags(every).numpy()
    return disputed_tags(source.samples, tags, areas, held_out_trial(labels, every))


def _faults(found: np.ndarray, truth: np.ndarray) -> dict[str, list[int]]:
    """The classes that a mask (H, W) lacks much of, should not have, or has too much of."""
    right, said, true = count_pixels(found, truth, UNKNOWN)[:, 1:]
    kinds = dict(
        missed=right < 0.7 * true,
        added=(true == 0) & (said > 0.005 * truth.size),
        spilled=(true > 0) & (right < 0.7 * said),
    )
    return {name: (np.flatnonzero(chosen) + 1).tolist() for name, chosen in kinds.items()}


class _Pictures:
    """Writes `review/N-image.jpg`, `N-mask.jpg` and, where there is one, `N-truth.jpg`."""

    def __init__(self, final: Labels, folder: Path) -> None:
        self.context, self.folder = final.context, folder
        self.predict = {role: _Predictor(final, role) for role in self.context.data.splits}
        self.drawn: dict[tuple[str, int], dict[str, Any]] = {}

    def draw(self, role: str, index: int) -> dict[str, Any]:
        if (role, index) in self.drawn:
            return self.drawn[role, index]
        split = self.context.data.splits[role]
        sample, number = split.samples[index], len(self.drawn)
        image = Image.fromarray(self.context.data.dataset.read_image(sample))
        size = _within((image.height, image.width), SAMPLE_SIDE)
        image = image.resize(size[::-1], Image.Resampling.BILINEAR)
        masks = {'mask': split.without_gaps(index, next(self.predict[role]([index]))(size))}
        if sample.mask:
            masks['truth'] = resized(self.context.data.dataset.read_mask(sample), size)
        pictures = {'image': image} | {k: tinted(np.asarray(image), v) for k, v in masks.items()}
        for name, picture in pictures.items():
            with atomic(self.folder / f'{number}-{name}.jpg') as file:
                picture.save(file, 'JPEG', quality=82, subsampling=0)
        shown = np.unique(np.concatenate(list(masks.values()))).tolist()
        about = dict(picture=number, image=sample.id, split=role, shows=shown)
        about |= _faults(masks['mask'], masks['truth']) if sample.mask else {}
        return self.drawn.setdefault((role, index), about)


def _examples(context: Context, val_tags: np.ndarray | None, pictures: _Pictures) -> list[list]:
    """For each class, a few of its images. They are evenly spaced, and not chosen by score."""
    count, found = 2 if len(context.classes) <= 12 else 1, []
    train = source_of(context, 'train', None)
    train_tags = train.tags(range(len(train.samples))).numpy()
    for number in range(1, len(context.classes)):
        held_out = val_tags is not None and val_tags[:, number].any()
        role, tags = ('val', val_tags) if held_out else ('train', train_tags)
        assert tags is not None
        having = np.flatnonzero(tags[:, number]).tolist()
        chosen = evenly([i for i in having if (role, i) not in pictures.drawn] or having, count)
        found.append([pictures.draw(role, index) for index in chosen])
    return found


def _cases(
    measure: str, role: str, scores: dict[int, float], wrong: dict[int, float], pictures: _Pictures
) -> dict:
    """The best images by `scores`, and the worst by how much of each is `wrong`."""
    count = min(CASES, len(scores) // 2)
    worst = sorted(scores, key=wrong.__getitem__, reverse=True)[:count]
    others = [index for index in scores if index not in worst]
    ends = {'best': sorted(others, key=scores.__getitem__, reverse=True)[:count], 'worst': worst}
    return {'measure': measure} | {
        end: [{**pictures.draw(role, i), 'score': round(scores[i], 1)} for i in indices]
        for end, indices in ends.items()
    }


def _before(before: dict[str, Any], pictures: _Pictures) -> dict[str, Any]:
    """Draws the same images again, and puts each earlier picture beside its new one."""
    cases = []
    for case in before['cases']:
        ids = [sample.id for sample in pictures.context.data.splits[case['split']].samples]
        now = pictures.draw(case['split'], ids.index(case['image']))
        shutil.copyfile(case['file'], pictures.folder / f'{now["picture"]}-before.jpg')
        cases.append({**now, 'shows': sorted({*now['shows'], *case['shows']})})
    return {'supervision': before['supervision'], 'val': before['val'], 'cases': cases}


def _image_scores(score: Score) -> tuple[str, dict[int, float], dict[int, float]]:
    """For each image with or given a class: its mean IoU without background, and wrong share."""
    role = list(score.splits)[-1]
    counts, masked = score.counts(role), score.splits[role].masked
    ious = class_scores(counts)['miou'][:, 1:]
    wrong = 1 - counts[:, 0].sum(1) / counts[:, 2].sum(1).clip(min=1)
    scores = {i: float(class_mean(row)) for i, row in zip(masked, ious) if not np.isnan(row).all()}
    return role, scores, dict(zip(masked, wrong.tolist()))


@torch.no_grad()
def _review(
    context: Context, chain: Sequence[BaseStage], val_tags: np.ndarray | None, folder: Path
) -> dict:
    free = [stage for stage in chain if isinstance(stage, Labels) and not stage.needs_tags]
    if not free:  # such as PSA, which can label only images with tags
        return {}
    final = next((stage.final for stage in chain if isinstance(stage, Export)), free[-1])
    pictures = _Pictures(final, folder)
    review: dict[str, Any] = {
        'stage': final.name,
        'examples': _examples(context, val_tags, pictures),
    }
    score = next(stage for stage in chain if isinstance(stage, Score) and stage.labels is final)
    if 'val' in score.splits:
        review['cases'] = _cases('IoU', *_image_scores(score), pictures)
    if val_tags is not None:
        chosen = evenly(range(len(val_tags)), VAL_IMAGES)
        areas = pictures.predict['val'].areas(chosen, lambda size: _within(size, CHECKED_SIDE))
        found = areas[:, 1:] > 0
        tagged = val_tags[chosen][:, 1:]
        review['presence'] = presence_scores(found, tagged)
        lost = np.flatnonzero((tagged.sum(0) >= FEWEST) & ~(found & tagged).any(0))
        if len(lost):
            names = listing(context.classes[number + 1] for number in lost)
            review['warnings'] = [f'The model finds {names} in none of the val images tagged so.']
        if 'cases' not in review:
            each = zip(chosen, (found & tagged).sum(1).tolist(), (found | tagged).sum(1).tolist())
            scores = {index: 100 * both / either for index, both, either in each if either}
            # A class that is missed has no area to go by, and comes before any that is too many.
            wrong = (areas[:, 1:] * ~tagged).sum(1) + (tagged & ~found).sum(1)
            ranks = dict(zip(chosen, wrong.tolist()))
            review['cases'] = _cases('agreement with the tags', 'val', scores, ranks, pictures)
            places = {context.data.splits['val'].samples[i].id: n for n, i in enumerate(chosen)}
            for case in review['cases']['worst']:
                has, shows = tagged[places[case['image']]], found[places[case['image']]]
                kinds = dict(missed=has & ~shows, added=shows & ~has).items()
                case |= {name: (np.flatnonzero(each) + 1).tolist() for name, each in kinds}
    if 'cases' not in review and score.splits:
        review['cases'] = _cases('IoU', *_image_scores(score), pictures)
    review |= {'before': _before(before, pictures)} if (before := kept(context)) else {}
    if isinstance(final, Segmentation):
        chosen = most_worth_correcting(final, TO_CORRECT)
        review['to_correct'] = [pictures.draw('train', index) for index in chosen]
    # The unary is quicker than its refinement, and finds the same classes.
    if not (unaries := [stage for stage in free if stage.kind == 'unary']):
        return review
    disputes = _disputes(unaries[-1])
    for number, case in enumerate(disputes):
        index = case.pop('index')
        case |= pictures.draw('train', index) if number < DISPUTES else {}
    return {**review, 'disputes': disputes}


def write_review(context: Context, chain: Sequence[BaseStage], out: Path) -> None:
    """Put `review.json` and `review/` into `out`. The run's own are taken if they still hold."""
    (out / 'review').mkdir()
    path, val_tags = context.folder.path / 'review.json', _tags_for_scoring(context)
    val = context.data.splits.get('val')
    # The page may be shared, so it names files from the data's folder down.
    warnings = [text.replace(f'{context.data.dataset.root}/', '') for text in context.data.warnings]
    tags = None if val_tags is None else digest(val_tags.tobytes())
    key = digest([[stage.fingerprint for stage in chain], val and val.images_hash, tags, warnings])
    try:
        if read_json(path)['of'] == key and path.with_name('review').is_dir():
            for file in path, *path.parent.glob('review/[0-9]*.jpg'):
                link_or_copy(file, out / file.relative_to(path.parent))
            return
    except (UserError, KeyError, TypeError):
        pass
    review: dict[str, Any] = {'format': REVIEW_FORMAT, 'of': key, 'data_warnings': warnings}
    review |= _review(context, chain, val_tags, out / 'review')
    write_json(out / 'review.json', review)
    for warning in review.get('warnings', ()):
        context.journal.console.say(f'Warning: {warning}')
