import pytest

from spatialfdr.report.methods import methods_paragraph
from spatialfdr.report.references import references_in
from tests.result_cases import toy_result


@pytest.mark.parametrize(
    ("level", "phrases"),
    [
        ({"fdr": 0.1}, ["q-value of at most 0.1 ", "on average, at most 10%"]),
        ({"fwer": 0.02}, ["any null candidate reaching its score was at most 0.02"]),
        ({"fwer": 0.05, "max_false": 2}, ["more than 2 null candidates"]),
        ({"fdx": 0.2, "confidence": 0.9}, ["Guo and Romano", "with 90% confidence, at most 20%"]),
        ({"fdx": 0.2, "max_false": 0}, ["at most 0.05, and the next strongest were added"]),
    ],
)
def test_the_paragraph_follows_the_level(level, phrases):
    text = methods_paragraph(toy_result().at_level(**level))
    assert [phrase for phrase in [*phrases, "199 replicates (seed 7)"] if phrase not in text] == []


def test_an_outline_has_no_q_values_to_speak_of():
    text = methods_paragraph(toy_result(null="outline"))
    assert "reported area" in text
    assert "q-value" not in text


@pytest.mark.parametrize(
    ("text", "works"),
    [
        ("(Perone Pacifico, Genovese, Verdinelli and Wasserman 2004, 2007)", ["fields", "Scan"]),
        ("Kulldorff et al. (1998) and Smyth (2004)", ["alarms", "Linear models"]),
        ("(Kulldorff 1997; Benjamini and Hochberg, 1995)", ["powerful", "spatial scan"]),
        ("Following Chouldechova (2014), as in Chouldechova 2014", ["Stanford"]),
        ("Kulldorff's scan of 1997 areas in May 2020", []),
    ],
)
def test_each_cited_work_is_listed_once(text, works):
    references = references_in(text)
    assert len(references) == len(works)
    assert all(word in reference for word, reference in zip(works, references, strict=True))
