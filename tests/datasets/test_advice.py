from pathlib import Path

import pytest

from mmseg_iaffinity.datasets.advice import deciding_question, likely_kind, unlearnable
from mmseg_iaffinity.datasets.base import Sample

CLASSES = 'background', 'a', 'b', 'c'


def samples(*groups):
    return [Sample('', Path(), tags) for tags, count in groups for _ in range(count)]


@pytest.mark.parametrize(
    'groups, kind, words',
    [
        ([((1, 2), 10), ((1, 3), 10)], 'objects', ['Every training image is tagged a,']),
        ([((1, 2), 10), ((1, 3), 10)], 'cover', []),
        ([((1, 2), 10), ((3,), 10)], 'cover', ['a and b are always tagged together']),
        ([((1,), 10), ((2,), 10), ((3,), 9)], 'objects', ['Fewer than 10 training images show c:']),
        ([((1,), 10), ((2,), 10), ((), 3)], 'cover', ['3 training image(s) have no tag']),
        ([((1, 2), 10), ((2,), 10), ((), 3)], 'objects', []),
    ],
)
def test_what_cannot_be_learned(groups, kind, words):
    found = list(unlearnable(samples(*groups), CLASSES, kind))
    assert len(found) == len(words) and all(word in text for word, text in zip(words, found))


@pytest.mark.parametrize(
    'groups, kind',
    [
        ([((), 30), ((1,), 10)], 'findings'),
        ([((1, 2), 30), ((1,), 10)], None),  # cover, or several objects in each photograph
        ([((2,), 30), ((1,), 10)], None),  # objects, or a kind of spot on each leaf
        ([((1, 2), 14), ((1,), 26)], None),  # as in VOC
        ([((), 3), ((1,), 1)], None),
    ],
)
def test_the_kind_is_suggested_only_where_the_tags_show_one(groups, kind):
    assert (likely_kind(samples(*groups)) or [None])[0] == kind


@pytest.mark.parametrize('bare, offered', [(0, 'folder_cover'), (6, 'folder_findings')])
def test_the_question_offers_the_two_kinds_that_the_tags_allow(bare, offered):
    question = deciding_question(samples(((1, 2), 30), ((1,), 10), ((), bare)))
    assert offered in question and question.count('folder_') == 2 and question.count('?') == 1
