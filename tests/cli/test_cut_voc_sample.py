import numpy as np
from PIL import Image
from support import refuse, succeed

from mmseg_iaffinity.cli import cut_voc_sample
from mmseg_iaffinity.datasets import TaggedVOC


def test_the_sample_is_cut_from_the_two_downloads(tmp_path, monkeypatch):
    lists, kit, out = tmp_path / 'lists', tmp_path / 'VOCdevkit', tmp_path / 'out'
    for folder in (
        lists,
        *(
            kit / name
            for name in (
                'VOC2007/JPEGImages',
                'VOC2007/Annotations',
                'VOC2007/SegmentationClass',
                'VOC2012/SegmentationClass',
            )
        ),
    ):
        folder.mkdir(parents=True)
    for name, numbers in ('train', [1]), ('train_aug', [1, 2]), ('val', [3]):
        (lists / f'{name}.txt').write_text(''.join(f'2007_00000{n}\n' for n in numbers))
    noise = Image.fromarray(
        np.random.default_rng(0).integers(256, size=(32, 32, 3), dtype=np.uint8)
    )
    for n in 1, 2, 3:
        noise.save(kit / f'VOC2007/JPEGImages/00000{n}.jpg', quality=95)
        (kit / f'VOC2007/Annotations/00000{n}.xml').write_text(
            '<a><object><name>cat</name></object></a>'
        )
        Image.new('L', (32, 32), 8).save(kit / f'VOC2007/SegmentationClass/00000{min(n, 2)}.png')
    monkeypatch.setattr(cut_voc_sample, 'LISTS', lists)
    assert '2007_000003' in refuse('cut-voc-sample', kit, '--out', out) and not out.exists()
    Image.new('L', (32, 32), 8).save(kit / 'VOC2012/SegmentationClass/2007_000003.png')
    succeed('cut-voc-sample', kit, '--out', out)
    masked, plain = TaggedVOC(str(out)).samples('train_aug', True)
    assert (masked.tags, plain.tags, bool(masked.mask), plain.mask) == ((8,), (8,), True, None)
    assert masked.image.read_bytes() == (kit / 'VOC2007/JPEGImages/000001.jpg').read_bytes()
    assert plain.image.stat().st_size < masked.image.stat().st_size
