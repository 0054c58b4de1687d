"""Writes api.md from the docstrings of the installed package: python docs/build_api.py"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import expfa

PAGE = Path(__file__).with_name("api.md")
_INTRODUCTION = """# API reference

<!-- Built from the docstrings by docs/build_api.py. -->

Whatever is not on this page is private. The estimators also have scikit-learn's `get_params`,
`set_params`, `set_output` and `get_feature_names_out`."""
_LISTS = ("Parameters", "Attributes", "Returns", "Raises", "Warns")


def _is_ours(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).startswith("expfa")


def public_objects(name: str = "expfa", module: Any = expfa) -> Iterator[tuple[str, Any]]:
    """A module, then its classes with their methods, its functions and its modules."""
    yield name, module
    members = {f"{name}.{member}": getattr(module, member) for member in module.__all__}
    for path in sorted(members, key=lambda path: (path != "expfa.EFM", path)):
        if callable(value := members[path]):
            yield path, value
        if inspect.isclass(value):
            for method in dir(value):
                found = inspect.getattr_static(value, method)
                if not method.startswith("_") and inspect.isfunction(found) and _is_ours(found):
                    yield f"{path}.{method}", found
    for path, value in members.items():
        if inspect.ismodule(value):
            yield from public_objects(path, value)


def result_types() -> list[type]:
    """The classes that public functions return, and that have no public name."""
    public = [value for _, value in public_objects()]
    returned = {inspect.signature(f).return_annotation for f in public if inspect.isfunction(f)}
    ours = [kind for kind in returned if inspect.isclass(kind) and _is_ours(kind)]
    return sorted((kind for kind in ours if kind not in public), key=lambda kind: kind.__name__)


def signature(value: Any) -> str:
    """As a caller sees it: without annotations or ``self``."""
    parameters = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def _list(body: str) -> str:
    items = []
    for item in re.split(r"\n+(?=\S)", body):
        head, _, description = item.partition("\n")
        name, colon, kind = head.partition(" : ")
        title = f"`{name}` ({kind})" if colon else f"`{name}`" if " of " not in name else name
        items.append(f"- {title}{': ' if description else ''}{' '.join(description.split())}")
    return "\n".join(items)


def _markdown(value: Any) -> str:
    text = (inspect.getdoc(value) or "").replace("``", "`")
    summary, *sections = re.split(r"\n\n([A-Z][\w ]+)\n-{3,}\n", text)
    parts = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        formatted = _list(body) if title in _LISTS else body
        parts += [f"**{title}**", f"```pycon\n{body}\n```" if title == "Examples" else formatted]
    return "\n\n".join(parts)


def page() -> str:
    objects = list(public_objects())
    modules = [path for path, value in objects if inspect.ismodule(value)]
    parts = [_INTRODUCTION, " · ".join(f"[{m}](#{m.replace('.', '')})" for m in modules)]
    first_seen: dict[Any, str] = {}
    for path, value in objects:
        if inspect.ismodule(value):
            parts += [f"## {path}", _markdown(value)]
            continue
        owner, _, name = path.rpartition(".")
        parts.append(f"### {path}" if owner in modules else f"#### {path.removeprefix('expfa.')}")
        if (first := first_seen.setdefault(inspect.unwrap(value), path)) != path:
            parts.append(f"As `{first.removeprefix('expfa.')}`.")
            continue
        call = textwrap.fill(name + signature(value), 96, subsequent_indent="    ")
        parts += [f"```text\n{call}\n```", _markdown(value)]
    parts.append("## Results")
    for kind in result_types():
        parts += [f"### {kind.__name__}", _markdown(kind)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
