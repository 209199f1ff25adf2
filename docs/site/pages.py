"""Hooks of MkDocs, for the pages that are not in docs: the README, the reference, and the linked sources."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import reference

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)")
LANGUAGES = {".h": "c", ".hpp": "cpp", ".f90": "fortran", ".inc": "fortran", ".f": "fortranfixed", ".rs": "rust"}


def listing(path: Path) -> str:
    """A page that shows a source file, or the names in a folder."""
    names = sorted(str(file.relative_to(path)) for file in path.rglob("*") if file.is_file() and file.suffix != ".pyc")
    text = path.read_text("utf-8") if path.is_file() else "\n".join(names)
    head = f"---\nsearch:\n  exclude: true\n---\n# {path.relative_to(ROOT)}"
    return f"{head}\n\n`````{LANGUAGES.get(path.suffix, path.suffix[1:])}\n{text}\n`````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = reference.pages(ROOT)

    def relinked(text: str, folder: Path) -> str:
        """A link to nothing stays as it is, for MkDocs to report."""

        def target(link: re.Match[str]) -> str:
            path = Path(os.path.normpath(folder / link[0]))
            if path == ROOT / "README.md":
                return "index.md"
            if path.is_relative_to(DOCS) and path.suffix in (".md", ".png"):
                return path.relative_to(DOCS).as_posix()
            if not path.exists():
                return link[0]
            name = f"source/{path.relative_to(ROOT).as_posix()}.md"
            pages[name] = listing(path)
            return name

        return LINK.sub(target, text).replace("<details><summary>", '<details markdown="1"><summary>')

    pages["index.md"] = relinked((ROOT / "README.md").read_text("utf-8"), ROOT)
    for file in files.documentation_pages():
        file.content_string = relinked(file.content_string, DOCS)
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files
