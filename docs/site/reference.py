"""Makes the reference pages from the C header, the Fortran module and the Python package."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

# A comment, and then a constant or a declaration.
C_ENTRY = re.compile(r"^/\*\*\n((?: \*.*\n)*?) \*/\n(#define .*|[^;]*;)", re.M)
# Comments, a procedure's first line, and what follows up to its end.
FORTRAN_ENTRY = re.compile(
    r"((?:^ *!.*\n)*)^ *((?:[\w()]+ )*?(?:subroutine|function) (\w+)\(([^)]*)\).*)\n((?:.*\n)*?) *end (?:subr|func)",
    re.M,
)


def prose(comment: str, marker: str) -> str:
    """A comment as Markdown. A paragraph that is laid out in columns keeps its layout."""
    text = re.sub(rf"^ *{re.escape(marker)} ?", "", comment, flags=re.M)
    paragraphs = re.split(r"\n\n+", text.strip("\n"))
    return "\n\n".join(f"```text\n{part}\n```" if re.search(r"\S  +\S", part) else part for part in paragraphs)


def entry(name: str, language: str, code: str, text: str) -> str:
    return f"### {name}\n\n```{language}\n{code}\n```\n\n{text}\n"


def wrapped(line: str, continuation: str = "") -> str:
    return f"{continuation}\n    ".join(textwrap.wrap(" ".join(line.split()), 76, break_long_words=False))


def c_entries(header: str) -> Iterator[tuple[str, str, str]]:
    """The name, the declaration and the description of all that the header declares."""
    for comment, code in C_ENTRY.findall(header):
        name = re.search(r"#define (\w+)|\(\*(\w+)\)|(\w+)[(;]", code)
        assert name, code
        yield "".join(name.groups("")), code, prose(comment, "*")


def c_page(header: str) -> str:
    conventions = prose(header[header.index(" * - ") : header.index(" */")], "*")
    constants, types, classic, functions = ["| Name | Value | Meaning |\n|---|--:|---|"], [], [], []
    for name, code, text in c_entries(header):
        if code.startswith("#define"):
            constants.append(f"| `{name}` | {code.split()[2]} | {' '.join(text.split())} |")
        elif code.startswith("typedef"):
            types.append(entry(name, "c", wrapped(code), text))
        elif not name.endswith("_"):
            (functions if name.startswith("qrflow_") else classic).append(entry(name, "c", wrapped(code), text))
    parts = {"Functions": functions, "Classic calls": classic, "Types": types, "Constants": constants}
    return page("C reference", conventions, parts)


def fortran_entries(source: str) -> Iterator[tuple[str, str, str]]:
    """The name, the interface and the comment of each procedure. Local variables are left out."""
    for comment, head, name, arguments, body in FORTRAN_ENTRY.findall(re.sub(r" &\n *", " ", source)):
        shown = set(re.findall(r"\w+", arguments + " " + head.partition("result")[2]))
        lines = [wrapped(head.replace("recursive ", ""), " &")]
        for kind, variables in re.findall(r"^ *([^!\n]*?) :: (.*)", body, re.M):
            listed = [item for item in re.findall(r"\w+(?:\([^)]*\))?", variables) if item.split("(")[0] in shown]
            lines += [f"  {kind} :: {', '.join(listed)}"] if listed else []
        yield name, "\n".join(lines), prose(comment, "!")


def fortran_page(include: Path, header: str) -> str:
    module, plain = (include / "qrflow.f90").read_text("utf-8"), (include / "qrflow_c.inc").read_text("utf-8")
    parts = [(include / name).read_text("utf-8") for name in re.findall(r"^ +include '(.*)'", module, re.M)]
    joined, described = re.sub(r" &\n *", " ", module), {name: text for name, _, text in c_entries(header)}
    bound = ", ".join(re.findall(r"^ *procedure :: (.*)", joined, re.M)).split(", ")
    methods = {item.split(" => ")[-1]: item.split(" => ")[0] for item in bound}
    private = set(re.findall(r"\w+", " ".join(re.findall(r"^ *private :: (.*)", joined, re.M))))

    calls, solver = [], []
    for name, code, text in fortran_entries("\n".join(parts)):
        if name in methods:
            twin = "qrflow_" + methods[name]
            link = f"\n\nSee [`{twin}`](reference-c.md#{twin}) in C." if twin in described else ""
            solver.append(entry(f"solver%{methods[name]}", "fortran", code, text + link))
        elif name.startswith("qrflow_") and name not in private:
            calls.append(entry(name, "fortran", code, text))
    callbacks = [entry(name, "fortran", code, text) for name, code, text in fortran_entries(module)]
    direct = [
        entry(name, "fortran", code, f"See [C](reference-c.md#{name})." if name in described else "")
        for name, code, _ in fortran_entries(plain)
    ]
    introduction = "`use qrflow` gives all of this. A method is called as `call solver%name(...)`, without its `self`."
    sections = {"One call": calls, "The solver": solver, "Callbacks": callbacks}
    return page("Fortran reference", introduction, sections | {"The classic codes and the plain C interface": direct})


def page(title: str, introduction: str, sections: dict[str, list[str]]) -> str:
    assert all(sections.values()), f"a section of the {title} is empty"
    parts = [f"## {name}\n\n" + "\n".join(entries) for name, entries in sections.items()]
    return "\n\n".join([f"# {title}", introduction, *parts])


def python_page(package: Path) -> str:
    exported = re.findall(r'"(\w+)",', (package / "__init__.py").read_text("utf-8").partition("__all__")[2])
    return page("Python reference", "", {"qrflow": [f"::: qrflow.{name}\n" for name in reversed(exported)]})


def pages(root: Path) -> dict[str, str]:
    header = (root / "include/qrflow.h").read_text("utf-8")
    return {
        "reference-c.md": c_page(header),
        "reference-fortran.md": fortran_page(root / "include", header),
        "reference-python.md": python_page(root / "python/qrflow"),
    }
