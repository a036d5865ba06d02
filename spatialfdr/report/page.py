"""report.html: one file that makes no network request."""

from base64 import b64encode
from collections.abc import Mapping

from spatialfdr.analyses.result import Result
from spatialfdr.report.figures import interactive_html


def report_html(result: Result, pictures: Mapping[str, bytes]) -> str:
    picture = b64encode(pictures["figure.png"]).decode()
    body = f'{result._repr_html_()}<img src="data:image/png;base64,{picture}">'
    return f'<!doctype html><meta charset="utf-8">{body}{interactive_html(result)}'
