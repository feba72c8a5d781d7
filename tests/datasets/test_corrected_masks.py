"""Masks as people's tools give them back: each is read as it looks, or is named."""

import io
import json
import zipfile

import numpy as np
import pytest
from drawn import CAT, CORNERS, DATA, coco, picture, read
from folders import PHOTO, build
from PIL import Image, ImageFilter
from support import refuse, succeed

from mmseg_iaffinity.formats.annotations.label_studio import decode_brush, encode_brush
from mmseg_iaffinity.formats.masks import PALETTE

BOTH = CAT + 2 * (np.arange(16) < 3)[:, None].astype(np.uint8)  # a cat, and a dog along the top
SWAPPED = np.uint8([0, 2, 1])[BOTH]


@pytest.fixture
def root(tmp_path):
    return build(tmp_path / 'data', DATA)


def paletted(values, colours):
    image = Image.fromarray(values)
    image.putpalette(np.uint8(colours).tobytes())
    return image.save


def region(kind, name, **value):
    return dict(type=kind, original_height=16, original_width=20, value={kind: [name], **value})


def task(*regions, **more):
    return dict(
        data={'image': '/data/upload/1/0a1b2c3d-a_b.jpg'},
        annotations=[dict(result=regions, **more)],
    )


DOG = region('brushlabels', 'Dog', rle=encode_brush(BOTH == 2))
FORMS = {
    'Roboflow': {
        'train/_classes.csv': 'Pixel Value, Class\n0, background\n1, Dog\n2, cat\n',
        f'train/a-b_jpg.rf.{"0f" * 16}_mask.png': picture(SWAPPED),
        f'train/a-b_jpg.rf.{"0f" * 16}.jpg': PHOTO,
    },
    'LabelMe': {
        'a b_json/label.png': paletted(SWAPPED, PALETTE),
        'a b_json/label_viz.png': picture(PALETTE[SWAPPED] // 2 + 60),
        'a b_json/label_names.txt': '_background_\ndog\ncat\n',
    },
    'labelme2voc': {
        'class_names.txt': '__ignore__\n_background_\ndog\ncat',
        'SegmentationClass/a b.png': paletted(SWAPPED, PALETTE),
        'SegmentationObject/a b.png': paletted(CAT, PALETTE),
    },
    'CVAT': {
        'labelmap.txt': '# a note\nbackground:0,0,0::\nDog:9,8,7::\nCat:250,50,83::',
        'SegmentationClass/a b.png': picture(np.uint8([(0, 0, 0), (250, 50, 83), (9, 8, 7)])[BOTH]),
    },
    'an earlier list of classes': {'masks/a b.png': picture(SWAPPED), 'classes.txt': 'dog\ncat'},
    'beside its photograph': {'a b_mask.png': picture(BOTH), 'a b.jpg': PHOTO},
    'a palette in another order': {'a b.gif': paletted(2 - BOTH, PALETTE[[2, 1, 0, 0]])},
    'Label Studio': {
        'project.json': json.dumps(
            [
                task(
                    DOG,
                    region('polygonlabels', 'Cat', points=(np.array(CORNERS) * [5, 6.25]).tolist()),
                ),
                task(DOG, was_cancelled=True),
            ]
        )
    },
}


@pytest.mark.parametrize('form', FORMS)
def test_each_form_gives_the_mask(root, tmp_path, form):
    (mask,) = read(root, build(tmp_path / 'work', FORMS[form]))[1].drawn.values()
    assert (mask.unpack() == BOTH).all()


def test_a_clear_layer_is_not_drawn_if_the_background_has_strokes(root, tmp_path):
    rgba = np.dstack([PALETTE[CAT], 255 * CAT])
    data, split = read(root, build(tmp_path / 'whole', {'a b.png': picture(rgba)}))
    assert (split.drawn[0].unpack() == CAT).all() and 'a b.png is clear' in data.warnings[0]
    rgba[0, :, 3] = 255
    found = read(root, build(tmp_path / 'strokes', {'a b.png': picture(rgba)}))[1].drawn[0].unpack()
    assert (found[0] == 0).all() and (found[1:] == np.where(CAT, 1, 255)[1:]).all()


def test_soft_edges_are_not_drawn_and_a_wrong_colour_is_refused(root, tmp_path):
    soft = Image.fromarray(PALETTE[CAT]).filter(ImageFilter.BoxBlur(1))
    found = read(root, build(tmp_path / 'soft', {'a b.png': soft.save}))[1].drawn[0].unpack()
    assert (found == CAT)[found != 255].all() and (found == 1).sum() == 6 * 8
    words = 'check-data', 'folder_objects', '--data-root', root, '--train-masks'
    wrong = build(tmp_path / 'wrong', {'a b.png': picture(CAT[..., None] * [255, 0, 0])})
    assert 'the colour (255, 0, 0)' in refuse(*words, wrong)
    grey = Image.fromarray(255 * CAT).filter(ImageFilter.GaussianBlur(0.7))
    white = build(tmp_path / 'white', {'a b.png': grey.save})
    assert 'white_masks' in refuse(*words, white)
    assert 'tags and 1 mask' in succeed(*words, white, '--cfg-options', 'dataset.white_masks=True')


def test_brushes_go_there_and_back():
    mask = np.random.default_rng(0).random((200, 300)) < np.linspace(-2, 1, 200)[:, None]
    assert (decode_brush(encode_brush(mask), mask.shape) == mask).all()
    with pytest.raises(ValueError, match='cut short'):
        decode_brush(encode_brush(mask)[:-9], mask.shape)
    # One literal run of 8 values: two pixels, of which the second is painted.
    bits = f'{8:032b}{7:05b}0010001101111111' + '000111' + '0' * 32 + '1' * 32
    assert decode_brush(np.packbits(list(map(int, bits))).tolist(), (1, 2)).tolist() == [[0, 1]]


def zipped(files, encoding='ascii'):
    """As Explorer and Finder do, it does not say what encoding the names have."""
    with zipfile.ZipFile(stream := io.BytesIO(), 'w', zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr('#' * len(name.encode(encoding)), content)
    data = stream.getvalue()
    for name in sorted((name.encode(encoding) for name in files), key=len, reverse=True):
        data = data.replace(b'#' * len(name), name)
    return data


def png(values):
    Image.fromarray(values).save(stream := io.BytesIO(), 'PNG')
    return stream.getvalue()


@pytest.mark.parametrize('encoding', ['utf-8', 'gbk', 'cp932'])
def test_a_zip_in_a_zip_with_back_slashes_is_read_unless_it_has_a_code_page(tmp_path, encoding):
    data = build(
        tmp_path / 'data', {'labels.csv': 'image,tags\n家猫.jpg,Cat', 'images/家猫.jpg': PHOTO}
    )
    inner = zipped({'..\\work\\masks\\家猫.png': png(CAT)}, encoding)
    (tmp_path / 'work.zip').write_bytes(zipped({'inner.zip': inner}))
    if encoding != 'utf-8':
        with pytest.raises(ValueError, match='not UTF-8. Unpack it'):
            read(data, tmp_path / 'work.zip')
        return
    assert (read(data, tmp_path / 'work.zip')[1].drawn[0].unpack() == CAT).all()


def test_rounds_add_up_and_the_last_wins(root, tmp_path):
    first = build(tmp_path / 'first', {'a b.png': picture(CAT), 'b.png': picture(2 * CAT)})
    second = build(tmp_path / 'second', {'a b.png': picture(BOTH), 'notes.docx': 'mine'})
    data = '--data-root', root
    for words in (
        ('folder_objects', *data, '--train-masks', first, '--train-masks', second),
        ('folder_objects', *data, '--train-masks', first, second),
        (*data, '--train-masks', first, second, 'folder_objects'),
    ):
        said = succeed('check-data', *words)
        assert 'tags and 2 masks' in said and 'a b.png shows Dog' in said
        assert 'are not used: notes.docx' in said and 'take the place of' in said


def test_faults_have_remedies(root, tmp_path):
    words = 'check-data', 'folder_objects', '--data-root', root, '--train-masks'
    assert 'must name one or more files' in refuse(*words, '')
    whole = zipped({'a b.png': png(np.random.default_rng(0).integers(0, 2, (90, 90), np.uint8))})
    (tmp_path / 'cut.zip').write_bytes(whole[:60] + bytes(40) + whole[100:])
    assert 'cut.zip is not a readable zip' in refuse(*words, tmp_path / 'cut.zip')
    for number, (files, message) in enumerate(
        [
            ({'new.png': picture(CAT)}, 'add it to the training images first'),
            ({'a b.xcf': 'gimp xcf', 'b.png': picture(CAT)}, 'Export its mask as a PNG'),
            ({'a b.png': picture(BOTH), 'a.json': coco()}, 'has two masks'),
            ({'a b.png': paletted(1 - CAT, [(200, 9, 9), (0, 0, 0)])}, 'black at the index 1'),
            ({'a b.png': picture(CAT), 'labelmap.txt': 'cat'}, 'labelmap.txt is not a table'),
            ({'a.json': json.dumps([task(region('rectanglelabels', 'Cat'))])}, 'no outline'),
        ]
    ):
        assert message in refuse(*words, build(tmp_path / str(number), files))


def test_doubtful_tags_are_not_guessed_in_silence(tmp_path):
    images = {f'images/{name}.jpg': PHOTO for name in 'abc'}
    folder = build(tmp_path / 'one', {'labels.csv': 'image,tags\na,cat\nb,Unlabeled\nc,', **images})
    words = 'check-data', 'folder_objects', '--data-root', folder, '--json', tmp_path / 'a.json'
    assert '1 image(s) are tagged as unlabeled' in succeed(*words)
    assert 'tagged as' not in succeed(*words, '--cfg-options', 'dataset.unlabeled=skip')
    assert json.loads(words[-1].read_text())['splits']['train']['images'] == 2
    assert 'with the one class cat' in succeed('check-data', 'folder_cover', *words[2:])
    (folder / 'labels.csv').write_text('image,cat,dog\na,1,0\nb,N/A,1\nc,0,')
    assert 'both 0 and n/a' in refuse(*words)
    succeed(*words, '--cfg-options', 'dataset.uncertain=yes')
    assert json.loads(words[-1].read_text())['splits']['train']['tags'] == {'cat': 2, 'dog': 1}
