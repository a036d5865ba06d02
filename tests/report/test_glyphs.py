import io
import warnings

import pandas as pd

from spatialfdr.report.style import new_figure, png
from spatialfdr.report.tsv import write_tsv


def test_any_script_is_drawn_without_a_warning_and_names_stay_apart():
    def picture(name):
        figure = new_figure(3, 2)
        axes = figure.subplots()
        axes.set_title(f"Ünï {name}")
        axes.set_xticks([0.5], [name])
        axes.plot([0, 1], label=name)
        axes.legend()
        return png(figure)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len({picture(name) for name in ("東京", "大阪", "\U00013000")}) == 3


def test_plain_formats_get_no_quotes():
    text = io.StringIO()
    write_tsv(pd.DataFrame({"a": ['say "hi"'], "b": ["x\ty"]}), text, header=False, quoted=False)
    assert text.getvalue() == 'say "hi"\tx y\n'
