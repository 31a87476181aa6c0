"""Read a TASKDATA folder of any make: its files, elements, numbers and references."""

from __future__ import annotations

import codecs
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lxml import etree
from lxml.etree import _Element as Element

from prescription.base.errors import InputError
from prescription.base.messages import Message
from prescription.files.archive import find_files, naming_zip, unpacked
from prescription.files.formats.isoxml_codes import MAIN_FILE

MAX_XML_BYTES = 100_000_000
_ROOT = "ISO11783_TaskData"
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_AGAIN = "Export the task again."


def find_main_file(path: Path) -> Path | None:
    """The TASKDATA.XML in or a few levels under a folder, or `path` itself if it is one."""
    if path.is_file():
        with path.open("rb") as file:
            return path if _ROOT.encode() in file.read(4096).replace(b"\0", b"") else None
    mains = [file for file in find_files(path, ".xml") if file.name.upper() == MAIN_FILE]
    nearest = [file for file in mains if len(file.parts) == len(mains[0].parts)]
    if len(nearest) > 1:
        usual = [file for file in nearest if file.parent.name.upper() == "TASKDATA"]
        if len(usual) == 1:
            return usual[0]
        folders = ", ".join(str(file.relative_to(path)) for file in nearest[:8])
        raise InputError(
            "{path} holds several sets of task data: {folders}. Name one.",
            path=path,
            folders=folders,
        )
    return next(iter(nearest), None)


def is_zip(path: Path) -> bool:
    """Whether a path is a zip file, by its name or its first bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() == ".zip" or file.read(2) == b"PK"


@contextmanager
def open_task_set(path: Path) -> Iterator[TaskSet]:
    """The set in a TASKDATA folder, a folder or zip that holds one, or its main file."""
    if is_zip(path):
        with unpacked(path) as folder, open_task_set(folder) as task_set:
            task_set.unpacked_from = folder, path
            yield task_set
    elif main := find_main_file(path):
        yield TaskSet(main)
    else:
        raise InputError(
            "{path} holds no {main_file}. Name the TASKDATA folder, or its zip.",
            path=path,
            main_file=MAIN_FILE,
        )


class TaskSet:
    """The elements of a main file and of its external files.

    Attributes:
        main: The main file.
        root: Its root, as it stands.
        warnings: Every repair made so far.
        unpacked_from: A temporary folder, and the zip that warnings name in its place.
    """

    def __init__(self, main: Path) -> None:
        self.main = main
        self.warnings: list[str] = []
        self.unpacked_from: tuple[Path, Path] | None = None
        self._files: dict[str, list[Path]] = defaultdict(list)
        for file in sorted(main.parent.iterdir()):
            self._files[file.name.upper()].append(file)
        self._sources: dict[Element, Path] = {}
        self.root = self.parse(main, _ROOT)
        self._elements: list[Element] = []
        for element in self.root:
            if element.tag == "XFR":
                self._elements += self.parse(self.file(element, "A", ".XML"), "XFC")
            else:
                self._elements.append(element)
        self._by_id: dict[tuple[str, str], list[Element]] = defaultdict(list)
        for element in self._elements:
            self._by_id[element.tag, element.get("A", "").strip()].append(element)

    def all(self, tag: str | None = None) -> list[Element]:
        """The top-level elements, or those of one kind."""
        return [element for element in self._elements if tag in (None, element.tag)]

    def warn(self, template: str, /, **values: Any) -> None:
        """Report a repair, once."""
        text = Message(template, **values)
        if self.unpacked_from:
            text = naming_zip(text, *self.unpacked_from)
        if text not in self.warnings:
            self.warnings.append(text)

    def where(self, element: Element) -> str:
        """The file and line of an element, to start a message."""
        return f"{self._sources[element.getroottree().getroot()]}, line {element.sourceline}"

    def refuse(self, element: Element, problem: str, remedy: str = _AGAIN) -> InputError:
        """The error for a faulty element."""
        return InputError(
            "{where}: {problem} {remedy}", where=self.where(element), problem=problem, remedy=remedy
        )

    def linked(self, element: Element | None, attribute: str, tag: str) -> Element | None:
        """The element that an attribute refers to. A dangling reference is reported."""
        if element is None or not (wanted := element.get(attribute, "").strip()):
            return None
        found = self._by_id.get((tag, wanted), [])
        if len(found) > 1 and tag == "PFD":
            raise self.refuse(found[1], f"two fields share the id {wanted!r}.")
        if not found:
            self.warn(
                "{tag} {id} refers to {wanted!r}, which is not in the task data. The reference was "
                "ignored.",
                tag=element.tag,
                id=element.get("A", ""),
                wanted=wanted,
            )
        return next(iter(found), None)

    def name_of(self, element: Element | None, attribute: str, tag: str) -> str:
        """The name of the element that an attribute refers to, or else nothing."""
        found = self.linked(element, attribute, tag)
        return "" if found is None else found.get("B", "").strip()

    def number(self, element: Element, attribute: str, what: str, low: float, high: float) -> float:
        """An attribute as a number from `low` to `high`."""
        text = element.get(attribute, "").strip()
        value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
        if not low <= value <= high:
            raise self.refuse(
                element,
                f"the {what} ({element.tag} {attribute}) is {text[:40]!r}, which is not a number "
                f"from {low:,.10g} to {high:,.10g}.",
            )
        if "," in text:
            self.warn("The task data has decimal commas, as in 52,1. They were read as points.")
        return value

    def whole(self, element: Element, attribute: str, what: str, low: int, high: int) -> int:
        """An attribute as a whole number from `low` to `high`."""
        text = element.get(attribute, "").strip()
        # Here a comma or "1.000" may group thousands, so only a plain ".0" is let through.
        if re.search(r",|\.(?!0{1,2}$)|[eE]-", text):
            problem = (
                f"the {what} ({element.tag} {attribute}) is {text[:40]!r}, not a whole number."
            )
            raise self.refuse(element, problem)
        return int(self.number(element, attribute, what, low, high))

    def ddi(self, element: Element) -> int:
        """The DDI of a setpoint or logged value."""
        if not re.fullmatch(r"[0-9A-Fa-f]{1,4}", text := element.get("A", "").strip()):
            raise self.refuse(element, f"the DDI {text[:40]!r} is not four hexadecimal digits.")
        return int(text, 16)

    def file(self, element: Element, attribute: str, suffix: str) -> Path:
        """The file beside the main one whose stem an attribute gives, in any letter case."""
        name = element.get(attribute, "").strip() + suffix
        found = [file for file in self._files.get(name.upper(), []) if file.is_file()]
        if not found:
            raise self.refuse(
                element,
                f"the file {name[:60]} is missing from {self.main.parent}.",
                "Copy the whole TASKDATA folder again.",
            )
        if len({file.read_bytes() if found[1:] else b"" for file in found}) > 1:
            names = " and ".join(file.name for file in found)
            raise self.refuse(element, f"{names} differ.", "Remove the one that does not belong.")
        return found[0]

    def parse(self, path: Path, root_tag: str) -> Element:
        """The root of one of the set's XML files. Nothing is fetched, and entities are refused."""
        if path.stat().st_size > MAX_XML_BYTES:
            raise InputError(
                "{path} is over the limit of {limit} MB. Export fewer tasks.",
                path=path,
                limit=MAX_XML_BYTES // 10**6,
            )
        text = self._decoded(path)
        if "<!ENTITY" in text or re.search(r"<!DOCTYPE[^>]*(?:SYSTEM|PUBLIC|\[)", text):
            raise InputError(
                "{path} declares XML entities or a DTD, which ISO-XML never needs and weedrx does "
                "not expand. {again}",
                path=path,
                again=_AGAIN,
            )
        parser = etree.XMLParser(
            resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
        )
        try:
            root = etree.fromstring(
                re.sub(r"^\s*<\?xml\s[^>]*>", "", text).rstrip("\0\x1a\r\n "), parser
            )
        except (etree.XMLSyntaxError, ValueError) as error:
            reason = getattr(error, "msg", error)
            raise InputError(
                "{path} is damaged or cut short: {reason}. {again}",
                path=path,
                reason=reason,
                again=_AGAIN,
            ) from error
        if root.tag.startswith("{"):
            for element in root.iter("*"):
                element.tag = etree.QName(element).localname
        if root.tag != root_tag:
            raise InputError(
                "{path} holds <{tag}> where <{root_tag}> belongs. {again}",
                path=path,
                tag=root.tag,
                root_tag=root_tag,
                again=_AGAIN,
            )
        self._sources[root] = path
        return root

    def _decoded(self, path: Path) -> str:
        data = path.read_bytes()
        if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            return data.decode("utf-16", "replace")
        if b"\0" in data[:2]:
            return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
        try:
            return data.decode("utf-8").lstrip("\ufeff")
        except UnicodeDecodeError:
            declared = re.search(
                rb"(?i)encoding=.(iso-8859-\d+|windows-\d+|gbk|shift_jis)", data[:200]
            )
        try:
            return data.decode(declared[1].decode() if declared else "utf-8")
        except (LookupError, UnicodeDecodeError):
            self.warn(
                "{name} is not UTF-8. It was read as Windows-1252: check the names.", name=path.name
            )
            return data.decode("cp1252", "replace")
