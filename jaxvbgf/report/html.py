"""report.html: one file, with its figures inside it."""

import base64

import jinja2


def render(template: str, **content: object) -> str:
    """Fill a template. Every value is escaped, so a label stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxvbgf.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template(template).render(content)
