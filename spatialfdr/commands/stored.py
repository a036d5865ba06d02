"""Result folders of any command."""

import os

from spatialfdr.commands import COMMANDS
from spatialfdr.engine.result import Result
from spatialfdr.report import store


def load(folder: str | os.PathLike[str]) -> Result:
    """Reopen the result that `Result.write` or `-o` put in `folder`.

    It plots, writes and takes another level with `at_level`, without the inputs.
    """
    return store.reopen(folder, COMMANDS)
