import json
import shutil

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from support import refuse, succeed

from mmseg_iaffinity.datasets import TaggedCOCO, TaggedVOC
from mmseg_iaffinity.datasets.check import check_data
from mmseg_iaffinity.datasets.generated import CLASSES
from mmseg_iaffinity.formats.annotations.voc import read_cls_labels


@pytest.fixture
def voc(tmp_path, data):
    return shutil.copytree(data, tmp_path / 'VOCdevkit/VOC2012')


def test_the_root_may_be_either_parent(voc):
    assert {TaggedVOC(str(root)).root for root in (voc, *voc.parents[:2])} == {voc}


@pytest.mark.parametrize('form', ['mat', 'png'])
def test_train_aug_is_built_from_sbd_without_val(voc, form):
    (voc / 'ImageSets/Segmentation/train.txt').write_text('train_00000\n')
    shutil.rmtree(voc / 'SegmentationClass')
    folder = (
        voc.parent / 'benchmark_RELEASE/dataset/cls'
        if form == 'mat'
        else voc / 'SegmentationClassAug'
    )
    folder.mkdir(parents=True)
    mask = np.arange(6, dtype=np.uint8).reshape(2, 3) % 3
    for name in 'train_00003', 'val_00001':
        if form == 'mat':
            savemat(folder / f'{name}.mat', {'GTcls': {'Segmentation': mask, 'Boundaries': []}})
        else:
            Image.fromarray(mask).save(folder / f'{name}.png')
    dataset = TaggedVOC(str(voc))
    first, second = dataset.samples('train_aug')
    assert (first.id, first.mask, second.id) == ('train_00000', None, 'train_00003')
    assert np.array_equal(dataset.read_mask(second), mask)


def test_cls_labels_stand_in_for_the_xml(voc):
    expected = TaggedVOC(str(voc), classes=CLASSES).samples('train', True)
    np.save(voc / 'cls_labels.npy', {s.id: np.isin([1, 2, 3], s.tags) for s in expected})
    shutil.rmtree(voc / 'Annotations')
    assert TaggedVOC(str(voc), classes=CLASSES).samples('train', True) == expected


def test_coco_gaps_crowds_and_empty_images(tmp_path):
    def box(category, left, right, **extra):
        polygon = [left, 0, right, 0, right, 4, left, 4]
        return {
            'image_id': 7,
            'category_id': category,
            'area': right - left,
            'segmentation': [polygon],
            **extra,
        }

    crowd = box(3, 0, 9, iscrowd=1, segmentation={'size': [4, 6], 'counts': [20, 4]})
    content = {
        'categories': [{'id': 90, 'name': 'brush'}, {'id': 3, 'name': 'car'}],
        'images': [{'id': i, 'file_name': f'{i}.jpg', 'height': 4.0, 'width': 6} for i in (7, 8)],
        'annotations': [box(90, 1, 2), box(3, 0, 4), crowd],
    }
    (tmp_path / 'annotations').mkdir()
    for year in 2017, 2014:
        (tmp_path / f'annotations/instances_train{year}.json').write_text(json.dumps(content))
        dataset = TaggedCOCO(str(tmp_path))
        full, empty = dataset.samples('train', True)
        assert full.image == tmp_path / f'train{year}/7.jpg'
        assert (dataset.classes, full.tags, empty.tags) == (
            ('background', 'car', 'brush'),
            (1, 2),
            (),
        )
        assert dataset.read_mask(full).tolist() == [[1, 2, 1, 1, 0, 255]] * 4
        assert not dataset.read_mask(empty).any()


def test_data_for_another_config_is_named(voc, tmp_path):
    (coco := tmp_path / 'coco/annotations').mkdir(parents=True)
    (coco / 'instances_train2014.json').write_text('{}')
    assert 'holds COCO' in refuse('check-data', 'voc_vgg16', '--data-root', coco.parent)
    (coco.parent / 'JPEGImages/train2014').mkdir(parents=True)
    assert 'holds COCO' in refuse('check-data', 'voc_vgg16', '--data-root', coco.parent)
    assert 'holds VOC' in refuse('check-data', 'coco_vgg16', '--data-root', voc)


@pytest.mark.slow
def test_known_values_of_the_voc_sample(real_data, tmp_path):
    succeed('check-data', 'voc_lite', '--data-root', real_data, '--json', tmp_path / 'a.json')
    report = json.loads((tmp_path / 'a.json').read_text())
    train, tags = report['splits']['train'], report['splits']['train']['tags']
    assert (report['name'], report['official'], len(report['classes'])) == ('VOC sample', False, 21)
    assert (train['images'], train['masks'], report['splits']['val']['images']) == (3000, 311, 154)
    assert (sum(tags.values()), tags['person'], tags['chair'], tags['sheep']) == (
        4998,
        1117,
        321,
        178,
    )
    assert 'official train_aug has 10,582' in report['warnings'][0]


def test_the_official_lists_and_their_tags(real_data):
    from mmseg_iaffinity.formats.files import digest

    dataset, lists = TaggedVOC(str(real_data)), real_data / 'irn_lists'
    for name, size in ('train', 1464), ('val', 1449), ('train_aug', 10582), ('test', 1456):
        ids = dataset.ids(str(lists / f'{name}.txt'))
        assert dataset.official(name) == (len(ids), digest(sorted(ids))) and len(ids) == size
    tags = read_cls_labels(lists / 'cls_labels.npy', 21)
    assert len(tags) == 12031
    assert all(tags[int(sample.id)] == sample.tags for sample in dataset.samples('train', True))


def test_known_values_of_the_coco_sample(real_data):
    found = check_data(TaggedCOCO(str(real_data / 'coco')))
    assert (found.problems, len(found.dataset.classes)) == ([], 81)
    empty = [
        int(s.id)
        for split in found.splits.values()
        for s in split.samples
        if not found.dataset.read_mask(s).any()
    ]
    assert empty == [262284, 58636, 226111]
