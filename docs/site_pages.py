"""Hooks for MkDocs. The README is the site's home page, and files beside docs/ that a page links to are copied in."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]


def on_files(files, config):
    pages = "".join(page.content_string for page in files.documentation_pages())
    for name in {"LICENSE", *re.findall(r"\]\(\.\./([^)#]+)", pages)} - {"README.md"}:
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    return files


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\((docs/|\.\./)", "](", markdown.replace("](../README.md", "](index.md"))
