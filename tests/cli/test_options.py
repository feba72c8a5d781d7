import pytest

from mmseg_iaffinity.cli.common import parse_options
from mmseg_iaffinity.runtime.provenance import scrub_command


@pytest.mark.parametrize(
    ('text', 'value'),
    [
        ('My  holiday photos/a b.pth', 'My  holiday photos/a b.pth'),
        ('"first run"', 'first run'),
        ('[ big run, (1, 2.5) , b ]', ['big run', (1, 2.5), 'b']),
        (' 3 ', 3),
    ],
)
def test_spaces_inside_a_value_are_kept(text, value):
    assert parse_options([f'key={text}']) == {'key': value}


def test_a_recorded_command_hides_folders_and_keeps_flags():
    words = 'sweep plus --data-root voc=a coco=b --work-dir c --seeds 0'
    hidden = 'sweep plus --data-root <DATA_ROOT> <DATA_ROOT> --work-dir <RUN> --seeds 0'
    assert scrub_command(words.split()) == hidden.split()
