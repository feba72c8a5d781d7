import pytest
import torch
from support import refuse

from mmseg_iaffinity.models import AffinitySeeds


def two_halves():
    """Features (1, 2, 4, 4) whose left and right halves have nothing in common."""
    features = torch.zeros(1, 2, 4, 4)
    features[0, 0, :, :2] = features[0, 1, :, 2:] = 1
    return features


def test_one_cell_spreads_over_its_like_and_no_further():
    maps = torch.zeros(1, 2, 4, 4)
    maps[0, :, 0, 0] = torch.tensor([1.0, 5.0])  # the stronger class is not tagged
    tags = torch.tensor([[True, True, False]])
    spread = AffinitySeeds(0.5, 0.4, reach=1e3).spread(maps, tags, two_halves())
    torch.testing.assert_close(spread[0, 0], two_halves()[0, 0] / 8)
    assert not spread[0, 1].any()


@pytest.mark.parametrize(('compete', 'expected'), [(True, 0), (False, 7 / 8)])
def test_a_cell_goes_to_its_strongest_class(compete, expected):
    maps = torch.zeros(1, 2, 4, 4)
    maps[0, 0, :, :2], maps[0, 1, :, :2], maps[0, 1, 0, 0] = 2, 1, 0
    rule = AffinitySeeds(0.5, 0.4, reach=1e3, compete=compete)
    spread = rule.spread(maps, torch.ones(1, 3, dtype=torch.bool), two_halves())
    assert spread[0, :, 0, 0].tolist() == pytest.approx([1, expected], abs=1e-5)


def test_blank_features_give_no_nan():
    maps, tags = torch.ones(1, 1, 3, 5), torch.ones(1, 2, dtype=torch.bool)
    assert not AffinitySeeds(0.5, 0.4).spread(maps, tags, torch.zeros(1, 2, 3, 5)).any()


@pytest.mark.parametrize('option', ['seeds.in_index=[9]', 'seeds.rounds=1.5', 'seeds.reach=0'])
def test_wrong_settings_are_named_before_training(tiny, tmp_path, option):
    options = '--cfg-options', 'seeds.type=AffinitySeeds', option
    assert 'setting seeds' in refuse('train-em', tiny, '--work-dir', tmp_path / 'run', *options)
    assert not (tmp_path / 'run').exists()
