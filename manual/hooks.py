"""What MkDocs does besides: it runs the examples, and adds the reference and the changelog."""

from __future__ import annotations

import inspect
import logging
import re
import tempfile
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import jaxboot as jb
from refresh import DOCS, refreshed

LOG = logging.getLogger("mkdocs.hooks")
MODULES = [jb, *filter(inspect.ismodule, (getattr(jb, name) for name in jb.__all__))]


def on_config(config: Any) -> None:
    config.nav[-1]["Reference"][:0] = [f"reference/{module.__name__}.md" for module in MODULES]


def on_files(files: Any, config: Any) -> None:
    for module in MODULES:
        path = f"reference/{module.__name__}.md"
        files.append(File.generated(config, path, content=_reference(module)))
    changes = (DOCS.parent / "CHANGELOG.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "changelog.md", content=changes))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    path = DOCS / page.file.src_uri
    if not path.exists():
        return markdown
    with tempfile.TemporaryDirectory() as pictures:
        fresh = refreshed(path, Path(pictures))
    # Another processor may change a last digit.
    if _words(fresh) != _words(markdown):
        LOG.warning(f"{page.file.src_uri} is out of date. Run: python manual/refresh.py {path}")
    return fresh


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d]+", text)


def _reference(module: Any) -> str:
    parts = [f"# {module.__name__}", module.__doc__.partition("\n")[0]]
    parts.append("The examples assume `import numpy as np` and `import jaxboot as jb`.")
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            # The other members of a scheme or a statistic are for the engine.
            hidden = module in (jb.schemes, jb.statistics) and inspect.isclass(value)
            options = "members: false, merge_init_into_class: true" if hidden else ""
            parts.append(f"::: {module.__name__}.{name}\n    options: {{{options}}}")
    return "\n\n".join(parts)
