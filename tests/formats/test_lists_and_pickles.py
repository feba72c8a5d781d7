import os

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.annotations.cams import read_cams
from mmseg_iaffinity.formats.annotations.voc import read_cls_labels, read_xml_names
from mmseg_iaffinity.formats.pickles import read_npy_dict
from mmseg_iaffinity.formats.stored.shards import ArrayStore
from mmseg_iaffinity.formats.stored.weights import load_checkpoint, load_pretrained
from mmseg_iaffinity.formats.text import read_ids


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.from_regex(r'[0-9a-z]{1,4}_[0-9é]{1,6}', fullmatch=True), max_size=5),
    st.sampled_from(
        ['{0}', ' {0}\t', '{0}.jpg', '/JPEGImages/{0}.jpg /Aug/{0}.png', r'J\{0}.JPG', '{0} -1']
    ),
    st.sampled_from(['\n', '\r\n', '\r', '\n\n']),
    st.sampled_from(['utf-8', 'utf-8-sig', 'utf-16', 'utf-16-le', 'utf-16-be', 'utf-32']),
)
def test_lists(tmp_path_factory, ids, line, newline, encoding):
    path = tmp_path_factory.getbasetemp() / 'list.txt'
    path.write_bytes(newline.join(map(line.format, ids)).encode(encoding))
    assert read_ids(path) == ids


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'cp1252'])
def test_xml_tags_are_the_top_level_objects(tmp_path, encoding):
    text = """<?xml version="1.0" encoding="UTF-8"?><annotation><owner><name>Zoë</name></owner>
        <object><name> TV/monitor </name><part><name>cat</name></part></object>
        <object><name>dog</name><difficult>1</difficult></object></annotation>"""
    (tmp_path / 'a.xml').write_bytes(text.encode(encoding))
    assert read_xml_names(tmp_path / 'a.xml') == [' TV/monitor ', 'dog']


@pytest.mark.parametrize('key', ['2007_000032', 2007000032, np.int64(2007000032)])
def test_cls_labels(tmp_path, key):
    np.save(tmp_path / 'a.npy', {key: np.array([1, 0, 1], np.float32)})
    assert read_cls_labels(tmp_path / 'a.npy', 4) == {key: (1, 3)}


def test_cams_of_psa_and_irn(tmp_path):
    maps = np.random.default_rng(0).random((2, 3, 4), np.float32)
    irn = {'keys': torch.tensor([0, 14]), 'cam': torch.zeros(2, 1, 1), 'high_res': maps}
    clip_es = {'keys': np.array([0, 14]), 'attn_highres': maps}
    padded = {'keys': np.array([0, 1, 15]), 'cam': maps[:, :1], 'hr_cam': maps}
    for content in {0: maps[0], np.int64(14): maps[1]}, irn, clip_es, padded:
        np.save(tmp_path / 'a.npy', content)
        found = read_cams(tmp_path / 'a.npy')
        assert list(found) == [0, 14] and np.array_equal(list(found.values()), maps)
    np.save(tmp_path / 'a.npy', {'keys': [0, 14], 'ours': maps, 'theirs': maps})
    with pytest.raises(UserError, match='under ours and under theirs'):
        read_cams(tmp_path / 'a.npy')


def test_no_file_runs_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / 'ran'),)

    np.save(tmp_path / 'a.npy', {0: Payload()})
    torch.save({'meta': {'format': 1}, 'state_dict': Payload()}, tmp_path / 'a.pth')
    for read in lambda path, _: read_cams(path), read_cls_labels:
        with pytest.raises(UserError, match='a.npy.*asks to run'):
            read(tmp_path / 'a.npy', 2)
    for load in load_checkpoint, load_pretrained:
        with pytest.raises(UserError, match='a.pth.*not run'):
            load(tmp_path / 'a.pth')
    assert not (tmp_path / 'ran').exists()


def test_store_keeps_arrays_and_notices_damage(tmp_path):
    store = ArrayStore(tmp_path)
    records = [[np.full((2, i), i, np.int16), np.full((3,), i, np.float16)] for i in range(3)]
    store.write(range(32, 35), records)
    assert [store.read(32 + i).tolist() for i in range(3)] == [r[0].tolist() for r in records]
    assert store.stack([34, 32], 1).tolist() == [[2, 2, 2], [0, 0, 0]]
    os.truncate(store.path(34), os.path.getsize(store.path(34)) - 1)
    with pytest.raises(UserError, match='00001.bin is damaged'):
        store.read(34, 1)


def test_a_pickle_cannot_make_numpy_read_numbers_as_pointers(tmp_path):
    class Forged:
        def __init__(self, *reduced):
            self.__reduce_ex__ = lambda _: reduced

    def saved(dtype, shape, data):
        array = Forged(*np.empty(0).__reduce__()[:2], (1, shape, dtype, False, data))
        np.save(tmp_path / 'a.npy', {'a': array})
        return tmp_path / 'a.npy'

    pointers = Forged(np.dtype, ('f4', False, True), (3, '<', None, None, None, -1, -1, 63))
    found = read_npy_dict(saved(pointers, (1,), np.float32(2).tobytes()))['a']
    assert found.tolist() == [2] and not found.dtype.hasobject
    with pytest.raises(UserError, match='does not match its shape'):
        read_npy_dict(saved(np.dtype(object), (99,), [1]))
