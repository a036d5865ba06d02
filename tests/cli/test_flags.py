import pytest

from spatialfdr import InputError
from spatialfdr.cli.flags import parse_flags
from spatialfdr.cli.signatures import read_signature
from spatialfdr.commands import COMMANDS


def parsed(line):
    return parse_flags(line.split(), read_signature(COMMANDS["clusters"]))


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        ("", {}),
        ("--fdr=0.1 - --seed 1 --seed 2", {"fdr": 0.1, "data": "-", "seed": 2}),
        ("--window -10,-5,0,5 a=b", {"window": "-10,-5,0,5", "data": "a=b"}),
        ("--no-shave --background a", {"shave": False, "background": True, "data": "a"}),
        ("-qo -out -- -a", {"quiet": True, "output": "-out", "data": "-a"}),
        ("-oout --x 1", {"output": "out", "x": "1"}),
    ],
)
def test_words_become_keywords(line, keywords):
    assert parsed(line) == keywords


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a --min_size 3", "Did you mean --min-size"),
        ("a --band 3", "No such option"),
        ("a --fdr", "--fdr needs a value"),
        ("a --fdr 5%", "--fdr.*'5%'"),
        ("a --bandwidth 1 2", "'2' follows the value of --bandwidth.*commas"),
        ("--fdr 0.1 a b", "one input.*'a', 'b'"),
        ("a -z", "-z"),
    ],
)
def test_a_slip_gets_one_message(line, message):
    with pytest.raises(InputError, match=message):
        parsed(line)
