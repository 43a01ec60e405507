"""Take out Thebe, which Jupyter Book always loads.

The book has no live cells, and Thebe's script is declared twice, which is an error in the browser.
"""

from typing import Any


def drop_scripts(app: Any, page: str, template: str, context: dict, doctree: Any) -> None:
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename} {s.attributes}".lower()]


def setup(app: Any) -> dict[str, bool]:
    app.connect("html-page-context", drop_scripts, priority=900)
    return {"parallel_read_safe": True}
