"""Which column of a sheet holds the tags, and how its cells are read."""

import json

import pytest
from folders import PHOTO, build, tags_of

from mmseg_iaffinity.datasets import TaggedFolder
from mmseg_iaffinity.errors import UserError

WANTED = {'a': {'cat', 'dog'}, 'b': {'cat'}, 'n': set()}


def sheet(root, text, **options):
    return TaggedFolder(
        str(build(root, {f'images/{n}.jpg': PHOTO for n in 'abn'} | {'labels.csv': text})),
        **options,
    )


UPLOAD = '/data/upload/1/0f3a9c21-'
BOXES = json.dumps([{'x': 1, 'rectanglelabels': ['cat']}, {'rectanglelabels': ['dog']}]).replace(
    '"', '""'
)


@pytest.mark.parametrize(
    'text, options',
    [
        (
            f'annotator,choice,image\n1,"{{""choices"":[""cat"",""dog""]}}",{UPLOAD}a.jpg\n1,cat,{UPLOAD}b.jpg\n0,,/data/local-files/?d=my%20set/n.jpg',
            {},
        ),
        (f'image,label\na.jpg,"{BOXES}"\nb.jpg,"{{\'cat\': True, \'dog\': False}}"\nn.jpg,[]', {}),
        (
            'Image Index,Finding Labels,Visit,Patient Sex\n'
            'a.jpg,cat|dog,0,F\nb.jpg,cat,1,F\nn.jpg,No Finding,0,M',
            {},
        ),
        ('image,cat,dog,sex,annotator\na,1,1,1,0\nb,1,-1,0,1\nn,-1,-1,1,1', {}),
        ('image,cat,dog\na,1,-1\nb,1,0\nn,0,', {'uncertain': 'yes'}),
        ('ImageID,LabelName,Confidence\na,cat,1\na,dog,0.9\nb,cat,1\nb,dog,0\nn,cat,0.0', {}),
        ('image,pet,room\na,cat;dog,hall\nb,cat,hall\nn,,attic', {'tag_column': 'Pet'}),
        ('a.jpg,1,1,9,9,cat\na.jpg,2,2,8,8,dog\nb.jpg,1,1,9,9,cat\nn.jpg,,,,,', {}),
        ('image,labels\na,"[1, 1]"\nb,"[1, 0]"\nn,"[0, 0]"', {'classes': ['cat', 'dog']}),
        ('image,tags\na,cat dog\nb,cat\nn,', {'tag_separator': 'space'}),
        ('a.jpg cat dog\nb.jpg cat\nn.jpg', {}),
    ],
)
def test_the_column_of_tags_is_chosen_on_evidence(tmp_path, text, options):
    dataset = sheet(tmp_path, text, **options)
    assert tags_of(dataset) == WANTED and dataset.classes[1:] == ('cat', 'dog')


@pytest.mark.parametrize(
    'text, words',
    [
        ('image,pet,room\na,cat,hall', 'pet, room.*dataset.tag_column'),
        ('image,diagnosis,itchy\na,mole,1\nb,wart,0', "'diagnosis', or as yes and no under itchy"),
        ('image,cat,dog\na,1,-1\nb,0,-1', 'dataset.uncertain'),
        ('image,labels\na,1 0 1\nb,0 0 1', 'classes.txt'),
        ('a.jpg,1,0\nb.jpg,0,1', 'no header'),
        ('image,labels\na,' + '[' * 30 + ']' * 30, 'line 2.*nested'),
        ('image,labels\na,"{""w"": 3}"', 'no key such as'),
        ('image,' + 'c,' * 2000 + '\na,1', 'limit of 2,000 columns'),
    ],
)
def test_a_sheet_that_could_mean_two_things_is_refused(tmp_path, text, words):
    with pytest.raises(UserError, match=words):
        sheet(tmp_path, text)


@pytest.mark.parametrize(
    'text, classes',
    [
        ('ImageId,ClassId,EncodedPixels\na,1,5 3\nb,1,9 2\nn,3,7 4', ('1', '3')),
        ('image,target\na,1\nb,1\nn,2', ('1', '2')),
        ('image,label_0,label_1\na,1,1\nb,1,0\nn,0,0', ('label_0', 'label_1')),
    ],
)
def test_class_numbers_are_told_from_flags(tmp_path, text, classes):
    dataset = sheet(tmp_path, text)
    assert dataset.classes[1:] == classes and dataset.problems == []


def test_spaces_separate_tags_only_where_the_rows_show_it(tmp_path):
    def read(name, cells, **options):
        files = {f'images/{i}.jpg': PHOTO for i in range(len(cells))}
        text = '\n'.join(['image,tags', *(f'{i},{cell}' for i, cell in enumerate(cells))])
        return TaggedFolder(
            str(build(tmp_path / name, files | {'labels.csv': text})), **options
        ).classes[1:]

    weather = [f'{sky} {land}' for sky in ('dry', 'wet') for land in ('hill', 'road', 'hill road')]
    assert read('a', weather) == ('dry', 'hill', 'road', 'wet')
    assert read('b', ['blue tit', 'coal tit', 'blue jay']) == ('blue jay', 'blue tit', 'coal tit')
    assert read('c', ['blue jay owl', 'owl'], classes=['owl', 'blue jay']) == ('owl', 'blue jay')
    with pytest.raises(UserError, match='tag_separator'):
        read(
            'd',
            [f'{colour} {thing}' for colour in ('red', 'blue', 'grey') for thing in ('car', 'bus')],
        )
