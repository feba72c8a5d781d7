"""ImageNet weights as people have them, and as networks deliver them."""

import http.server
import io
import threading

import pytest
import torch
from mmseg.models import ResNet
from support import vgg16_caffe

from mmseg_iaffinity.errors import UserError
from mmseg_iaffinity.formats.weights import content_hash, load_pretrained, locate_pretrained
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
        assert fc6[5, 7].tolist() == [[0, 3, 6], [21, 24, 27], [42, 45, 48]]
        assert fc7[5, :3, 0, 0].tolist() == [0, 4, 8]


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
