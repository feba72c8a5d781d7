import pytest
from support import refuse

from mmseg_iaffinity.cli import main
from mmseg_iaffinity.engine.config.loading import load_settings
from mmseg_iaffinity.resources import CONFIGS

TEXT = 'it\'s "{{ fileDirname }}" \\ é'


def printed_to(path, capsys, *words):
    assert main(['print-config', *words]) == 0
    path.write_text(capsys.readouterr().out, encoding='utf-8')
    return str(path)


@pytest.mark.parametrize('config', sorted(path.name for path in CONFIGS.glob('*.py')))
def test_the_printed_file_is_the_config(config, tmp_path, capsys):
    whole = printed_to(tmp_path / config, capsys, config, '--cfg-options', 'em.steps=7')
    assert load_settings(whole) == load_settings(config, {'em.steps': 7})
    assert '_base_' not in (tmp_path / config).read_text()


def test_text_stays_text_and_messages_stay_out(tmp_path, capsys):
    config = tmp_path / 'mine.py'
    escaped = ascii(TEXT).replace('{', r'\x7b')
    config.write_text(f"_base_ = ['demo']\nwandb = dict(group={escaped})\n")
    found = load_settings(printed_to(tmp_path / 'whole.py', capsys, str(config)))
    assert found.wandb.group == TEXT


def test_a_wrong_setting_is_refused():
    assert 'em.steps' in refuse('print-config', 'demo', '--cfg-options', 'em.steps=many')
