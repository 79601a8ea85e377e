"""What MkDocs needs beyond the pages, which are written to read on a git host too."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"(?<=\]\()\.\./(examples/[^)#\s]+)")
LANGUAGES = {".py": "python", ".toml": "toml"}


def on_files(files: Files, config: Any) -> Files:
    """A page for each example that is linked. One that does not exist gets none, and its link fails the build."""
    linked = {name for page in files.documentation_pages() for name in EXAMPLE.findall(page.content_string)}
    for name in sorted(linked):
        if (ROOT / name).is_file():
            text = (ROOT / name).read_text(encoding="utf-8")
            content = f"# {name}\n\n````{LANGUAGES.get(Path(name).suffix, 'text')}\n{text}````\n"
            files.append(File.generated(config, f"{name}.md", content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return EXAMPLE.sub(r"\1.md", markdown)
