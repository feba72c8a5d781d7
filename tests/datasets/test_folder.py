import csv
import io
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from mmseg_iaffinity.datasets import TaggedFolder
from mmseg_iaffinity.datasets.check import check_data
from mmseg_iaffinity.errors import UserError

TAGS = {'001': {'cat'}, '002': {'cat', 'traffic light'}, 'Café': {'traffic light'}, 'd': set()}
CLEAN = 'image,tags\n001.png,cat\n002.png,cat;traffic light\nCafé.png,traffic light\nd.png,\n'


def save(path, value, size=4):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.full((size, size), value, np.uint8)).save(path)


def make_images(root):
    for number, name in enumerate(TAGS):
        save(root / f'images/{name}.png', number)
    return root


@pytest.fixture
def root(tmp_path):
    return make_images(tmp_path)


def read(root, text=None, encoding='utf-8', **options):
    if text is not None:
        (root / 'labels.csv').write_bytes(text.encode(encoding))
    return TaggedFolder(str(root), **options)


def lowered(tags):
    return {image: {name.lower() for name in names} for image, names in tags.items()}


def tags_of(dataset, split='train'):
    assert dataset.problems == []
    return {s.id: {dataset.classes[t] for t in s.tags} for s in dataset.samples(split, True)}


@pytest.mark.parametrize(
    'text',
    [
        CLEAN,
        CLEAN.partition('\n')[2],
        'sep=;\nimage;tags\n001;cat\n002;cat, traffic light\nCafé;traffic light\nd;\n',
        'My photos, 2024\n\n File Name , Labels \n\n'
        ' 1 , CAT \n2.0,Cat|Traffic  Light\n,\ncafe\u0301.PNG,traffic light\nD,NaN\n',
        'image,tags\n001,cat\n002,cat,traffic light\nCafé,traffic light\nd\n',
        'image,tag1,tag2\n001,cat,\n002,cat,traffic light\nCafé,,traffic light\nd,,\n',
        'label,path\ncat,images/001.png\n'
        'cat,C:\\x\\002.png\ntraffic light,./002.png\ntraffic light,Café\nnone,d\n',
        ",image,tags,width\n0,1,['cat'],4\n1,2,\"['cat', 'traffic light']\",4\n"
        "2,Café,['traffic light'],4\n3,d,[],4\n",
        'Unnamed: 0,file,Traffic Light,cat,notes\n0,001,0.0,1.0,\n1,002,1.0,1.0,dark\n'
        '2,Café,1.0,,\n3,d,0.0,0.0,\n',
        'image,cat,traffic light\n001,1.0e+00,0e0\n002,１,1.0E+00\nCafé,0,1\0\nd,0,0\n',
        ',cat,traffic light\n001,True,False\n002,True,True\nCafé,False,True\nd,False,False\n',
        'image\tcat\ttraffic light\t\n001\tx\t\t\n002\tYes\tWAHR\t\nCafé\tno\tY\t\nd\t-\tN\t\n',
    ],
)
def test_every_layout_gives_the_same_tags(root, text):
    dataset = read(root, text)
    assert [name.lower() for name in dataset.classes] == ['background', 'cat', 'traffic light']
    assert lowered(tags_of(dataset)) == TAGS


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16', 'utf-16-le'])
def test_encodings(root, encoding):
    dataset = read(root, CLEAN.replace('\n', '\r\n'), encoding)
    assert tags_of(dataset) == TAGS


@pytest.mark.parametrize(
    ('encoding', 'tag'), [('cp1251', 'кошка'), ('cp1252', 'café'), ('gbk', '小狗')]
)
def test_a_code_page_is_never_guessed(root, encoding, tag):
    with pytest.raises(UserError, match='dataset.encoding='):
        read(root, f'image,tags\n001.png,{tag}\n', encoding)
    assert TaggedFolder(str(root), encoding=encoding).classes == ('background', tag)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.sets(st.sampled_from(['cat', 'öl', 'sea lion', "o'clock"])), min_size=4, max_size=4
    ).filter(any),
    st.sampled_from(['cell', 'rows', 'columns']),
    st.sampled_from(',;\t|'),
    st.sampled_from(['utf-8', 'utf-8-sig', 'utf-16']),
    st.sampled_from([str, str.upper, ' {} '.format]),
    st.sampled_from([('1', '0'), ('TRUE', 'FALSE'), ('yes', ''), ('1,0', '0,0')]),
)
def test_any_tags_survive_any_spelling(
    tmp_path_factory, sets, layout, separator, encoding, spell, flags
):
    tags, classes = dict(zip(TAGS, sets)), sorted(set().union(*sets))
    rows = {
        'cell': [['image', 'tags'], *([name, ', '.join(some)] for name, some in tags.items())],
        'rows': [
            ['image', 'tag'],
            *([name, t] for name, some in tags.items() for t in some or ['']),
        ],
        'columns': [
            ['image', *classes],
            *([n, *(flags[c not in s] for c in classes)] for n, s in tags.items()),
        ],
    }[layout]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(map(spell, row) for row in rows)
    root = make_images(tmp_path_factory.getbasetemp() / 'spellings')
    assert lowered(tags_of(read(root, text.getvalue(), encoding))) == tags


def test_spaces_separate_tags_only_where_each_word_is_a_tag(root):
    assert tags_of(read(root, 'image,tags\n001,cat\n002,cat dog\nd,dog\n'))['002'] == {'cat', 'dog'}
    doubtful = read(root, 'image,tags\n001,dog\n002,hot dog\n')
    assert doubtful.classes[1:] == ('dog', 'hot dog') and 'tag_separator' in doubtful.warnings[0]
    assert read(root, tag_separator=' ').classes[1:] == ('dog', 'hot')


def test_splits_and_unlisted_images(root):
    dataset = read(root, 'image,tags,Split\n001,cat,Train\n002,dog,\nd,cat, Validation\n')
    assert (list(tags_of(dataset)), list(tags_of(dataset, dataset.val))) == (['001', '002'], ['d'])
    assert 'Café.png' in dataset.warnings[0]
    assert tags_of(read(root, unlisted='background'))['Café'] == set()
    assert [sample.tags for sample in dataset.samples('val')] == [()]


@pytest.mark.parametrize('inside', ['', 'images/', 'train/'])
def test_one_folder_for_each_class(tmp_path, inside):
    for name, value in ('Cat/1', 1), ('Cat/2', 2), ('dog/1', 3), ('dog/2', 2), ('background/3', 4):
        save(tmp_path / f'{inside}{name}.png', value)
    (tmp_path / '.DS_Store').touch()
    found = {name.removeprefix('train/'): tags for name, tags in tags_of(read(tmp_path)).items()}
    assert found == {
        'Cat/1': {'Cat'},
        'Cat/2': {'Cat', 'dog'},
        'dog/1': {'dog'},
        'background/3': set(),
    }


def test_all_the_problems_are_found_at_once(root):
    (root / 'images/broken.jpg').write_bytes(b'\xff\xd8\xff')
    shutil.copy(root / 'images/001.png', root / 'images/copy.png')
    save(root / 'masks/001.png', 1, size=5)
    save(root / 'masks/002.png', 9)
    rows = (
        '001,1,train',
        '002,maybe,train',
        'gone,1,train',
        'broken,0,train',
        'copy,1,val',
        'd,1,train',
        'd,1,val',
        'Café,1,tran',
    )
    problems = '\n'.join(check_data(read(root, '\n'.join(['image,cat,split', *rows]))).problems)
    for expected in [
        "line 3: 'maybe' under 'cat'",
        "line 4: there is no image 'gone'",
        "line 9: the split 'tran'",
        'broken.jpg is',
        'masks/001.png is 5x5',
        'masks/002.png has the value 9',
        'copy.png is a duplicate of',
        'd.png is in both train and val',
    ]:
        assert expected in problems


def test_masks_that_number_the_classes_differently_are_caught(root):
    save(root / 'masks/001.png', 2)
    save(root / 'masks/Café_mask.png', 1)
    assert 'classes.txt' in check_data(read(root, CLEAN)).problems[0]
    (root / 'classes.txt').write_text('background\nTraffic light\ncat\n')
    assert check_data(read(root)).problems == []


def test_masks_of_0_and_255_are_not_scored_as_empty(root):
    save(root / 'masks/001.png', 255)
    assert '255 means unknown' in check_data(read(root, CLEAN)).problems[0]


def test_a_column_of_trains_is_tags_and_numbers_yield_to_names(root):
    assert tags_of(read(root, 'image,label\n001,train\n002,train\n'))['001'] == {'train'}
    dataset = read(root, 'image,label,class_name,is_valid\n001,2,cat,False\n002,3,dog,True\n')
    assert (tags_of(dataset), tags_of(dataset, 'val')) == ({'001': {'cat'}}, {'002': {'dog'}})


def test_unusable_sheets(root):
    for text, message in [
        ('PK\x03\x04', 'workbook'),
        ('', 'No column'),
        ('image,a,b\n001,u,v\n', 'could have its tags under a, b'),
        ('image,tags,category\n001,cat,pets\n', 'under both tags and category'),
        ('image,tags\n001,' + ';'.join(f'c{i}' for i in range(255)), 'the limit is 254'),
    ]:
        with pytest.raises(UserError, match=message):
            check_data(read(root, text))
