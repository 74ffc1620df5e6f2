import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_the_settings_page_is_current():
    page = runpy.run_path(str(ROOT / "docs/settings_table.py"))["page"]()
    assert (ROOT / "docs/settings.md").read_text("utf-8") == page, "Run docs/settings_table.py"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
