import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.masks import PALETTE, read_mask, write_mask


def paletted(indices, palette):
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(np.asarray(palette, np.uint8).tobytes())
    return image


def renumbered(mask, colours):
    used, where = np.unique(mask, return_inverse=True)
    return paletted(len(used) - 1 - where.reshape(mask.shape), colours[used[::-1]])


GREYS = np.arange(256)[:, None].repeat(3, 1)
FORMS = {
    'grey': Image.fromarray,
    'grey with alpha': lambda m: Image.fromarray(m).convert('LA'),
    'grey as RGB': lambda m: Image.fromarray(m).convert('RGB'),
    '16 bits': lambda m: Image.fromarray(m.astype(np.uint16)),
    '16 bits, scaled': lambda m: Image.fromarray(m.astype(np.uint16) * 257),
    'VOC palette': lambda m: paletted(m, PALETTE),
    'own palette': lambda m: paletted(m, (GREYS * [3, 5, 7] + [9, 1, 30]) % 256),
    'optimised VOC palette': lambda m: renumbered(m, PALETTE),
    'optimised grey': lambda m: renumbered(m, GREYS),
    'colours': lambda m: Image.fromarray(PALETTE[m]),
    'colours, white border': lambda m: Image.fromarray(
        np.where(m[..., None] == 255, np.uint8(255), PALETTE[m])
    ),
    'colours with alpha': lambda m: Image.fromarray(PALETTE[m]).convert('RGBA'),
    'clear background': lambda m: Image.fromarray(
        np.where(
            m[..., None] == 0, [255, 255, 255, 0], np.dstack([PALETTE[m], m * 0 + 255])
        ).astype(np.uint8)
    ),
}


@pytest.mark.parametrize('form', FORMS)
@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    arrays(
        np.uint8,
        st.tuples(st.integers(1, 6), st.integers(1, 6)),
        elements=st.sampled_from([*range(21), 255]),
    )
)
def test_every_form_gives_the_same_classes(tmp_path_factory, form, mask):
    path = tmp_path_factory.getbasetemp() / 'mask.png'
    FORMS[form](mask).save(path)
    assert np.array_equal(read_mask(path, 21), mask)


def test_written_masks_have_the_voc_colours(tmp_path):
    write_mask(tmp_path / 'a.png', np.array([[0, 1, 15, 255]]))
    image = Image.open(tmp_path / 'a.png')
    assert (image.mode, np.asarray(image).tolist()) == ('P', [[0, 1, 15, 255]])
    colours = [[0, 0, 0], [128, 0, 0], [192, 128, 128], [224, 224, 192]]
    assert np.asarray(image.convert('RGB'))[0].tolist() == colours


def test_one_bit_is_the_one_class(tmp_path):
    Image.fromarray(np.array([[False, True]])).save(tmp_path / 'a.png')
    assert read_mask(tmp_path / 'a.png', 2).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ('name', 'values', 'message'),
    [
        ('a.png', np.array([[0, 21]], np.uint8), 'the value 21'),
        ('a.png', np.array([[0, 300]], np.uint16), 'the value 300'),
        ('a.png', np.array([[[0, 0, 0], [127, 1, 0]]], np.uint8), r'colour \(127, 1, 0\)'),
        ('a.png', np.array([[False, True]]), 'black and white'),
        ('a.jpg', np.zeros((1, 1), np.uint8), 'JPEG'),
    ],
)
def test_doubtful_masks_are_refused(tmp_path, name, values, message):
    Image.fromarray(values).save(tmp_path / name)
    with pytest.raises(UserError, match=f'{name}.*{message}'):
        read_mask(tmp_path / name, 21)
