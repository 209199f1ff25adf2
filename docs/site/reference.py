"""Makes the reference pages from the C header, the Fortran module and the Python package.

As a program, it rewrites the list of Fortran procedures in docs/reference.md.
"""

import re
import textwrap
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

# The name, the declaration and the description.
Entry = tuple[str, str, str]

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


def c_entries(header: str) -> Iterator[Entry]:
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


def fortran_entries(source: str) -> Iterator[Entry]:
    """The name, the interface and the comment of each procedure. Local variables are left out."""
    for comment, head, name, arguments, body in FORTRAN_ENTRY.findall(re.sub(r" &\n *", " ", source)):
        shown = set(re.findall(r"\w+", arguments + " " + head.partition("result")[2]))
        lines = [wrapped(head.replace("recursive ", ""), " &")]
        for kind, variables in re.findall(r"^ *([^!\n]*?) :: (.*)", body, re.M):
            listed = [item for item in re.findall(r"\w+(?:\([^)]*\))?", variables) if item.split("(")[0] in shown]
            lines += [f"  {kind} :: {', '.join(listed)}"] if listed else []
        yield name, "\n".join(lines), prose(comment, "!")


def fortran_interface(include: Path) -> dict[str, list[Entry]]:
    """What the module `qrflow` makes public, by section. A method is named as it is called."""
    module = (include / "qrflow.f90").read_text("utf-8")
    parts = [(include / name).read_text("utf-8") for name in re.findall(r"^ +include '(.*)'", module, re.M)]
    joined = re.sub(r" &\n *", " ", module)
    bound = ", ".join(re.findall(r"^ *procedure :: (.*)", joined, re.M)).split(", ")
    methods = {item.split(" => ")[-1]: item.split(" => ")[0] for item in bound}
    methods |= {name: name for name in re.findall(r"^ *generic :: (\w+) =>", joined, re.M)}
    private = set(re.findall(r"\w+", " ".join(re.findall(r"^ *private :: (.*)", joined, re.M))))

    calls, solver = [], []
    for name, code, text in fortran_entries("\n".join(parts)):
        if name in methods:
            solver.append((f"solver%{methods[name]}", code, text))
        elif name.startswith("qrflow_") and name not in private:
            calls.append((name, code, text))
    return {"One call": calls, "The solver": solver, "Callbacks": list(fortran_entries(module))}


def fortran_page(include: Path, header: str) -> str:
    described = {name for name, _, _ in c_entries(header)}

    def link(name: str) -> str:
        twin = name.replace("solver%", "qrflow_")
        return f"\n\nSee [`{twin}`](reference-c.md#{twin}) in C." if twin != name and twin in described else ""

    sections = {
        title: [entry(name, "fortran", code, text + link(name)) for name, code, text in entries]
        for title, entries in fortran_interface(include).items()
    }
    direct = [
        entry(name, "fortran", code, f"See [C](reference-c.md#{name})." if name in described else "")
        for name, code, _ in fortran_entries((include / "qrflow_c.inc").read_text("utf-8"))
    ]
    introduction = "`use qrflow` gives all of this. A method is called as `call solver%name(...)`, without its `self`."
    return page("Fortran reference", introduction, sections | {"The classic codes and the plain C interface": direct})


def signature(name: str, code: str) -> str:
    """A procedure's arguments in their order, with their ranks, and the optional ones in brackets."""
    head, *declarations = re.sub(r" &\n *", " ", code).splitlines()
    form = re.search(r"(subroutine|function) \w+\(([^)]*)\)", head)
    assert form, head
    shown, optional = {}, {}
    for kind, _, variables in (line.partition(" :: ") for line in declarations):
        for variable, rank in re.findall(r"(\w+)(\([^)]*\))?", variables):
            shown[variable], optional[variable] = variable + rank.replace(" ", ""), "optional" in kind
    runs = []
    for is_optional, run in groupby((word for word in form[2].split(", ") if word != "self"), optional.get):
        listed = ", ".join(shown[word] for word in run)
        runs.append(f"[{listed}]" if is_optional else listed)
    line = f"{name}({', '.join(runs)})" + ("    a function" if form[1] == "function" else "")
    return textwrap.fill(line, 116, subsequent_indent="    ")


def plain_page(root: Path) -> str:
    """What docs/reference.md should hold: its own text up to the marker, and then the list from the source."""
    text, marker, _ = (root / "docs/reference.md").read_text("utf-8").partition(" -->\n")
    for title, entries in fortran_interface(root / "include").items():
        lines = "\n".join(signature(name, code) for name, code, _ in entries)
        marker += f"\n### {title}\n\n```text\n{lines}\n```\n"
    return text + marker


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


if __name__ == "__main__":
    project = Path(__file__).resolve().parents[2]
    (project / "docs/reference.md").write_text(plain_page(project), "utf-8")
