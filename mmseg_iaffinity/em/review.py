"""Looks over a finished run, for its page: the check by tags, disputed tags, and pictures."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from PIL import Image

from ..components import Painter
from ..errors import UserError, listing
from ..evaluation.chance import held_out_scores
from ..evaluation.presence import presence_scores, tag_beliefs
from ..evaluation.scores import class_mean, class_scores
from ..formats.colours import tinted
from ..formats.files import atomic, digest, read_json, write_json
from ..formats.images import read_image
from ..formats.masks import class_areas
from ..formats.results import REVIEW_FORMAT
from ..formats.store import shards
from ..models.common.maps import resized
from .batches import evenly
from .context import Context
from .stage import Stage
from .stages.labelling import Labels
from .stages.preparation import Features, build_encoder, source_of
from .stages.scoring import SAMPLE_SIDE, Score
from .threads import in_threads

VAL_IMAGES, CASES, DISPUTES = 2000, 4, 24
CHECKED_SIDE = 640  # a larger mask is checked at this size
FEWEST = 5  # images of a class, to warn that none shows it


def _within(size: Sequence[int], side: int) -> tuple[int, int]:
    shrink = min(1, side / max(size))
    return max(1, round(size[0] * shrink)), max(1, round(size[1] * shrink))


class _Predictor:
    """Labels one split as if its images were new, so without their tags."""

    def __init__(self, labels: Labels, role: str) -> None:
        self.context, self.label = labels.context, labels.labeller()
        cache = Features(self.context, role) if labels.features else None
        self.source = source_of(self.context, role, cache if cache and cache.done else None)
        self.encoder = build_encoder(self.context) if cache and not cache.done else None

    def __call__(self, indices: Sequence[int]) -> Iterator[Painter]:
        for batch in self.source.batches(indices):
            if self.encoder:
                batch.inputs = [level.float() for level in self.encoder.predict(batch.inputs)]
            batch.tags = None
            yield from self.label(batch)

    def areas(self, indices: Sequence[int], grid_of: Callable[..., Sequence[int]]) -> np.ndarray:
        """(images, classes): each class's share of a mask at `grid_of` its image's size."""

        def measure(shard: range) -> list[np.ndarray]:
            part, count = indices[shard.start : shard.stop], len(self.context.classes)
            masks = (paint(grid_of(self.source.sizes[i])) for i, paint in zip(part, self(part)))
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
        tags = {sample.id: sample.tags for sample in dataset.samples(split.name, with_tags=True)}
    except UserError:
        return None
    lacking, dataset.problems[known:] = dataset.problems[known:], []
    flags = np.zeros((len(split.samples), len(context.classes)), bool)
    for row, sample in zip(flags, split.samples):
        row[list(tags.get(sample.id, ()))] = True
    return flags if flags.any() and not lacking else None


def disputed_tags(labels: Labels) -> list[dict[str, Any]]:
    """The training images with a tag, or a lack of one, that is likelier wrong than right.

    A network may have learned a wrong tag by heart. So where the features are cached, a classifier
    that never saw the image has a say too.
    """
    predict, levels = _Predictor(labels, 'train'), labels.context.networks.cached_levels
    source, every = predict.source, range(len(predict.source.samples))
    tags = source.tags(every).numpy()
    areas = predict.areas(every, lambda size: source.view.score_grid(source.view.size_of(size)))
    evidence = [np.log(areas + 1e-4)]
    if source.features and levels and levels.pooled:
        pooled = source.features.stack(every, len(levels.levels) - 1)
        evidence.append(held_out_scores(pooled.reshape(len(every), -1), tags))
    stacked = np.stack(evidence, 2)
    beliefs = np.stack([tag_beliefs(stacked[:, c], tags[:, c]) for c in range(tags.shape[1])], 1)
    doubts = np.abs(beliefs - tags)
    return [
        dict(
            index=index,
            image=source.samples[index].id,
            tags=source.samples[index].tags,
            doubt=round(float(doubts[index].max()), 4),
            missing=np.flatnonzero((doubts[index] > 0.5) & ~tags[index]).tolist(),
            unseen=np.flatnonzero((doubts[index] > 0.5) & tags[index]).tolist(),
        )
        for index in np.argsort(-doubts.max(1), kind='stable').tolist()
        if doubts[index].max() > 0.5
    ]


class _Pictures:
    """Writes `review/N-image.jpg`, `N-mask.jpg` and, where there is one, `N-truth.jpg`."""

    def __init__(self, final: Labels) -> None:
        self.context, self.folder = final.context, final.context.folder.path / 'review'
        self.predict = {role: _Predictor(final, role) for role in self.context.data.splits}
        self.drawn: dict[tuple[str, int], dict[str, Any]] = {}
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir()

    def draw(self, role: str, index: int) -> dict[str, Any]:
        if (role, index) in self.drawn:
            return self.drawn[role, index]
        sample, number = self.context.data.splits[role].samples[index], len(self.drawn)
        image = Image.fromarray(read_image(sample.image))
        size = _within((image.height, image.width), SAMPLE_SIDE)
        image = image.resize(size[::-1], Image.Resampling.BILINEAR)
        masks = {'mask': next(self.predict[role]([index]))(size)}
        if sample.mask:
            masks['truth'] = resized(self.context.data.dataset.read_mask(sample), size)
        pictures = {'image': image} | {k: tinted(np.asarray(image), v) for k, v in masks.items()}
        for name, picture in pictures.items():
            with atomic(self.folder / f'{number}-{name}.jpg') as file:
                picture.save(file, 'JPEG', quality=82, subsampling=0)
        shown = np.unique(np.concatenate(list(masks.values()))).tolist()
        about = dict(picture=number, image=sample.id, split=role, shows=shown)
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


def _cases(measure: str, role: str, scores: dict[int, float], pictures: _Pictures) -> dict:
    ranked, count = sorted(scores, key=scores.__getitem__), min(CASES, len(scores) // 2)
    ends = {'best': ranked[::-1][:count], 'worst': ranked[:count]}
    return {'measure': measure} | {
        end: [{**pictures.draw(role, i), 'score': round(scores[i], 1)} for i in indices]
        for end, indices in ends.items()
    }


def _image_scores(score: Score) -> tuple[str, dict[int, float]]:
    """Each image's mean IoU without background, where it has or gets any class.

    The largest mistakes come first, so that they lead the images that tie at 0.
    """
    role = list(score.splits)[-1]
    counts, masked = score.counts(role), score.splits[role].masked
    ious = class_scores(counts)['miou'][:, 1:]
    order = np.argsort((counts[:, 0] - counts[:, 2]).sum(1), kind='stable')
    return role, {
        masked[i]: float(class_mean(ious[i])) for i in order if not np.isnan(ious[i]).all()
    }


@torch.no_grad()
def _review(context: Context, chain: Sequence[Stage], val_tags: np.ndarray | None) -> dict:
    free = [stage for stage in chain if isinstance(stage, Labels) and not stage.needs_tags]
    if not free:  # such as PSA, which can label only images with tags
        return {}
    final, pictures = free[-1], _Pictures(free[-1])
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
            review['cases'] = _cases('agreement with the tags', 'val', scores, pictures)
    if 'cases' not in review and score.splits:
        review['cases'] = _cases('IoU', *_image_scores(score), pictures)
    # The unary is quicker than its refinement, and finds the same classes.
    if not (unaries := [stage for stage in free if stage.kind == 'unary']):
        return review
    disputes = disputed_tags(unaries[-1])
    for number, case in enumerate(disputes):
        index = case.pop('index')
        case |= pictures.draw('train', index) if number < DISPUTES else {}
    return {**review, 'disputes': disputes}


def write_review(context: Context, chain: Sequence[Stage]) -> None:
    """Make `review.json` and `review/`, unless they are of this chain already."""
    path, val_tags = context.folder.path / 'review.json', _tags_for_scoring(context)
    val = context.data.splits.get('val')
    # The page may be shared, so it names files from the data's folder down.
    warnings = [text.replace(f'{context.data.dataset.root}/', '') for text in context.data.warnings]
    tags = None if val_tags is None else digest(val_tags.tobytes())
    key = digest([[stage.fingerprint for stage in chain], val and val.images_hash, tags, warnings])
    try:
        if read_json(path)['of'] == key and path.with_name('review').is_dir():
            return
    except (UserError, KeyError, TypeError):
        pass
    path.unlink(missing_ok=True)
    review: dict[str, Any] = {'format': REVIEW_FORMAT, 'of': key, 'data_warnings': warnings}
    review |= _review(context, chain, val_tags)
    write_json(path, review)
    for warning in review.get('warnings', ()):
        context.journal.console.say(f'Warning: {warning}')
