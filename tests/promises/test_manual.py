"""The first promise, on whole programs: the code in a release's manual runs unchanged.

Each file in a release's `manual` holds the Python blocks of one page, in their order.
"""

from collections import Counter
from pathlib import Path

import pytest

from test_docs import PAGES as TODAY
from test_docs import blocks

PAGES = sorted(Path(__file__).parent.glob("*/manual/*.txt"))
UNCHANGED = {"".join("".join(blocks(page)).split("\n")) for page in TODAY}


def test_every_page_is_here():
    assert Counter(page.parts[-3] for page in PAGES) == {"c7b2e60": 14, "ea1439f": 18}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:.*non-interactive")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parts[-3]}-{page.stem}")
def test_a_released_page_runs(page, tmp_path, monkeypatch):
    code = page.read_text(encoding="utf-8")
    if "".join(code.split("\n")) in UNCHANGED:
        pytest.skip("today's manual has the same code, and test_docs.py runs it")
    monkeypatch.chdir(tmp_path)
    exec(compile(code, page, "exec"), {"__name__": "__main__"})
