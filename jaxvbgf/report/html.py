"""report.html: one file, with its figures inside it."""

import base64
from collections.abc import Sequence

import jinja2

from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN
from jaxvbgf.report.blocks import Page
from jaxvbgf.report.gallery import Picture
from jaxvbgf.report.sentences import references


def render(page: Page, pictures: Sequence[Picture], files: Sequence[str]) -> str:
    """Every value is escaped, so a label stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxvbgf.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html").render(
        page=page,
        pictures={picture.plan: picture for picture in pictures},
        files=files,
        references=[*page.references, *references(page.models)],
        most_groups=MOST_GROUPS_DRAWN,
    )
