"""HTML and XML from templates, in which every value stays text."""

import re
from typing import Any

import jinja2
from markupsafe import Markup

NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
"""XML cannot hold these even as references, and one of them would spoil a whole file."""


def render(package: str, name: str, unseen: re.Pattern[str] = NOT_XML, /, **values: Any) -> str:
    """Fill in a file of a package's templates, with a dash for None and escapes for `unseen`."""

    def visible(value: Any) -> Any:
        if value is None:
            return "\N{EN DASH}"
        if isinstance(value, str) and not isinstance(value, Markup):
            return unseen.sub(lambda found: ascii(found[0])[1:-1], value)
        return value

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(name).render(values)
