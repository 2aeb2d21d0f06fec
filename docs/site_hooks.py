"""What MkDocs needs beyond these pages: the README as the home page, pages for linked files, and typeset equations."""

import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r'(?:(?<=\]\()|(?<=src="))(?!\w+:|#)[^)#"\s]+')
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _in_project(page, link):
    """Links are written to work in the repository, where the home page lies above `docs`."""
    return posixpath.normpath(posixpath.join("" if page == "index.md" else posixpath.dirname(f"docs/{page}"), link))


def _in_site(path):
    if path == "README.md":
        return "index.md"
    return path.removeprefix("docs/") if path.startswith("docs/") else f"source/{path}.md"


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text("utf-8")))
    pages = files.documentation_pages()
    for path in sorted(
        {_in_project(page.src_uri, link) for page in pages for link in _LINK.findall(page.content_string)}
    ):
        if _in_site(path).startswith("source/") and (ROOT / path).is_file():
            listing = f"# {path}\n\n````{Path(path).suffix[1:]}\n{(ROOT / path).read_text('utf-8')}\n````\n"
            files.append(File.generated(config, _in_site(path), content=listing))


def on_page_markdown(markdown, page, **_):
    name = page.file.src_uri
    if name.startswith("source/"):
        return markdown

    def relink(link):
        path = _in_project(name, link[0])
        return posixpath.relpath(_in_site(path), posixpath.dirname(name) or ".") if (ROOT / path).exists() else link[0]

    return _LINK.sub(relink, markdown).replace("<details>", '<details markdown="1">')


def on_page_content(content, **_):
    """Browsers draw MathML themselves, so equations need no script or font from the network."""

    def typeset(found):
        latex = html.unescape(found[2])
        return f"<p>{convert(latex, display='block')}</p>" if found[1] == "div" else convert(latex)

    return _EQUATION.sub(typeset, content)
