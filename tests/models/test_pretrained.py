"""ImageNet weights as people have them, and as networks deliver them."""

import functools
import hashlib
import http.server
import io
import threading
import time

import huggingface_hub.constants
import pytest
import skimage.data
import torch
import torch.nn.functional as F
from mmengine.runner import checkpoint
from mmseg.models import ResNet
from support import refuse, succeed, vgg16_caffe

from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.stored.weights import (
    content_hash,
    fetch_pretrained,
    load_pretrained,
    locate_pretrained,
)
from mmseg_iaffinity.models import CAMClassifier

IMAGENET_STD = [58.395, 57.12, 57.375]


def network(std=(1, 1, 1), **backbone):
    return CAMClassifier(3, 8, backbone=dict(backbone, _scope_='mmseg'), std=std)


def torchvision_vgg16():
    """Each value of fc6 is its place in the 7x7 kernel, and each of fc7 its column."""
    weights = {k: v for k, v in vgg16_caffe().items() if int(k.split('.')[1]) < 30}
    return weights | {
        'classifier.0.weight': torch.arange(49.0).repeat(512).expand(4096, -1),
        'classifier.3.weight': torch.arange(4096.0).expand(4096, -1),
        **{f'classifier.{number}.bias': torch.zeros(4096) for number in (0, 3)},
    }


@pytest.mark.parametrize('fc_dilation', [None, 12])
def test_torchvisions_vgg16_brings_its_own_normalisation(fc_dilation):
    loaded, later = (network(type='VGG16', fc_dilation=fc_dilation) for _ in range(2))
    loaded.load_pretrained(torchvision_vgg16())
    later.load_state_dict(loaded.state_dict())
    assert loaded.std.flatten().tolist() == pytest.approx(IMAGENET_STD)
    assert torch.equal(later.std, loaded.std)
    if fc_dilation:
        fc6, fc7 = (loaded.backbone.features[number].weight for number in (31, 33))
        assert fc6[5, 7, 0].tolist() == [0 + 1 + 7 + 8, 2 + 3 + 4 + 9 + 10 + 11, 5 + 6 + 12 + 13]
        assert fc6[5, 7].sum() == sum(range(49)) and fc7[5, :3, 0, 0].tolist() == [0, 8, 16]


@pytest.mark.slow
def test_the_real_vgg16_keeps_its_scale_and_its_units_when_it_is_thinned():
    weights = fetch_pretrained(load_settings('voc_vgg16').pretrained['vgg16'])
    thinned = network(IMAGENET_STD, type='VGG16', fc_dilation=2, stride=16, pool5=False).eval()
    thinned.load_pretrained(weights)
    photo = torch.from_numpy(skimage.data.astronaut()[::2, ::2].copy()).permute(2, 0, 1)[None]
    with torch.no_grad():
        *_, conv5, fc7 = thinned.extract_feat(photo)
        whole = F.max_pool2d(conv5, 2)
        for layer in 'pre_logits.fc1', 'pre_logits.fc2':
            whole = F.conv2d(whole, weights[f'{layer}.weight'], weights[f'{layer}.bias']).relu()
    assert 0.5 < fc7.square().mean().sqrt() / whole.square().mean().sqrt() < 2
    assert fc7.amax((0, 2, 3)).gt(0).float().mean() > 0.95


def test_caffes_vgg16_keeps_the_configs_normalisation():
    loaded = network(type='VGG16', fc_dilation=None)
    loaded.load_pretrained(vgg16_caffe())
    assert loaded.std.eq(1).all() and 'std' not in loaded.state_dict()


def test_a_vgg16_that_could_be_either_is_refused_unless_its_normalisation_is_given():
    weights = {k: v for k, v in torchvision_vgg16().items() if k.startswith('features')}
    with pytest.raises(ValueError, match="Caffe's VGG16 or torchvision's"):
        network(type='VGG16', fc_dilation=None).load_pretrained(weights)
    network(IMAGENET_STD, type='VGG16', fc_dilation=None).load_pretrained(weights)


def test_torchvisions_resnet_loads_or_is_refused_by_name():
    weights, plain = ResNet(depth=18).state_dict(), network(type='ResNet', depth=18)
    with pytest.raises(ValueError, match="torchvision's ResNet.*type='ResNet'"):
        network(type='ResNetV1c', depth=18).load_pretrained(weights)
    plain.load_pretrained(weights)
    assert plain.std.flatten().tolist() == pytest.approx(IMAGENET_STD)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The URL of a weights file, and the shares of it that the next requests get."""
    torch.save({'weight': torch.ones(9000)}, content := io.BytesIO())
    whole, shares = content.getvalue(), []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header('Content-Length', len(whole))
            self.end_headers()
            self.wfile.write(whole[: int(len(whole) * shares.pop(0))])

    monkeypatch.setenv('no_proxy', '127.0.0.1')
    monkeypatch.setattr(torch.hub, 'get_dir', lambda: str(tmp_path))
    with http.server.HTTPServer(('127.0.0.1', 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, daemon=True).start()
        yield f'http://127.0.0.1:{listening.server_port}/net.pth', shares
        listening.shutdown()


def test_a_download_that_is_cut_off_is_not_kept(server, tmp_path):
    url, shares = server
    shares += [0.5, 1]
    with pytest.raises(UserError, match='cut off|could not be downloaded'):
        locate_pretrained(url)
    assert not list((tmp_path / 'checkpoints').iterdir())
    assert load_pretrained(locate_pretrained(url))['weight'].sum() == 9000
    assert locate_pretrained(url).is_file()  # with no third request


def test_a_damaged_file_in_the_cache_is_fetched_again(server):
    url, shares = server
    shares += [1, 1]
    path = locate_pretrained(url)
    path.write_bytes(path.read_bytes()[:999])
    assert load_pretrained(locate_pretrained(url))['weight'].sum() == 9000


def test_urls_that_end_alike_are_kept_apart_and_count_by_their_content(server):
    url, shares = server
    shares += [1, 1]
    other = url.replace('/net.pth', '/other/net.pth')
    assert locate_pretrained(url) != locate_pretrained(other) and not shares
    assert content_hash(url) == content_hash(other)
    torch.save({'weight': torch.zeros(1)}, locate_pretrained(other))
    assert content_hash(url) != content_hash(other)


def test_timms_vgg16_loads_as_torchvisions_does():
    """timm/models/vgg.py renames torchvision's fc layers, and reshapes them into convolutions."""
    given = torchvision_vgg16()
    timm = {name: value for name, value in given.items() if name.startswith('features')}
    for number, name, shape in (0, 'fc1', (512, 7, 7)), (3, 'fc2', (4096, 1, 1)):
        timm[f'pre_logits.{name}.weight'] = given[f'classifier.{number}.weight'].view(-1, *shape)
        timm[f'pre_logits.{name}.bias'] = given[f'classifier.{number}.bias']
    ours, theirs = network(type='VGG16'), network(type='VGG16')
    ours.load_pretrained(timm | {'head.fc.bias': torch.zeros(1000)})
    theirs.load_pretrained(given)
    for name, value in theirs.backbone.state_dict().items():
        assert torch.equal(ours.backbone.state_dict()[name], value)
    assert torch.equal(ours.std, theirs.std)


@pytest.fixture
def named(server, monkeypatch):
    """Lets open-mmlab://vgg16_caffe stand for the server's file, under a name with `checksum`."""

    def name(checksum):
        url = server[0].replace('net.pth', f'third_party/net-{checksum}.pth')
        monkeypatch.setattr(checkpoint, 'get_external_models', lambda: {'vgg16_caffe': url})
        return 'open-mmlab://vgg16_caffe'

    return name


def test_one_of_mmengines_names_is_held_to_its_checksum(server, named, tmp_path):
    server[1].extend([1] * 4)
    right = hashlib.sha256(locate_pretrained(server[0]).read_bytes()).hexdigest()[:8]
    with pytest.raises(UserError, match=f'starts with {right}, and its name says 0123abcd'):
        locate_pretrained(named('0123abcd'))
    assert not list(tmp_path.glob('checkpoints/*0123abcd*'))
    torch.save({'weight': torch.zeros(1)}, locate_pretrained(named(right)))  # another, in the cache
    assert load_pretrained(locate_pretrained(named(right)))['weight'].sum() == 9000


def test_a_run_names_the_host_of_its_weights_and_the_other_ways(server, named, small, tmp_path):
    words = 'train-em', 'voc_vgg16', '--work-dir', tmp_path / 'run'
    source = named('0123abcd')
    small = *small, f'pretrained.vgg16={source}'
    assert f'{source}, to be downloaded from 127.0.0.1' in succeed(*words, '--dry-run', *small)
    server[1].append(0.5)
    message = refuse(*words, *small)
    assert 'https://download.openmmlab.com/third_party/net-0123abcd.pth' in message
    assert 'pretrained.vgg16=PATH' in message


@pytest.fixture
def own_hub(tmp_path, monkeypatch):
    """Points the hub's library at an empty cache, and at a server that gives the `status` set."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(listening.status)
            self.end_headers()

    monkeypatch.setenv('no_proxy', '127.0.0.1')
    monkeypatch.setattr(huggingface_hub.constants, 'HF_HUB_CACHE', str(tmp_path))
    monkeypatch.setattr(time, 'sleep', lambda _: None)  # between its retries
    with http.server.HTTPServer(('127.0.0.1', 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, daemon=True).start()
        place = dict(endpoint=f'http://127.0.0.1:{listening.server_port}', token=False)
        fetch = functools.partial(huggingface_hub.hf_hub_download, **place)
        monkeypatch.setattr(huggingface_hub, 'hf_hub_download', fetch)
        yield listening
        listening.shutdown()


@pytest.mark.parametrize(('status', 'words'), [(403, 'refused it'), (429, 'limiting your')])
def test_a_hub_that_answers_is_not_called_unreachable(own_hub, status, words):
    own_hub.status = status
    with pytest.raises(UserError, match=f'{words}.*HTTP {status}') as error:
        locate_pretrained('hf://someone/net')
    assert 'cannot be reached' not in str(error.value)


def test_a_cached_pytorch_model_bin_works_offline(own_hub, tmp_path, monkeypatch):
    commit, cache = 'a' * 40, tmp_path / 'models--someone--old'
    for folder in 'refs', f'snapshots/{commit}':
        (cache / folder).mkdir(parents=True)
    (cache / 'refs/main').write_text(commit)
    torch.save({'weight': torch.ones(3)}, cache / f'snapshots/{commit}/pytorch_model.bin')
    monkeypatch.setattr(huggingface_hub.constants, 'HF_HUB_OFFLINE', True)
    assert load_pretrained(locate_pretrained('hf://someone/old'))['weight'].sum() == 3
    with pytest.raises(UserError, match='cannot be reached'):
        locate_pretrained('hf://someone/other')
