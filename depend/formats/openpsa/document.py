"""XML as elements that know their lines. Entities and document types are refused, never resolved."""

from dataclasses import dataclass, field
from xml.parsers import expat

from depend.formats.source import MAX_NESTING, Source

_REMARKS = ("label", "attributes")  # they have no bearing on the model


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)


def parse(source: Source, data: bytes) -> Element:
    parser, open_ = expat.ParserCreate(), [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, parser.CurrentLineNumber)
        if len(open_) > MAX_NESTING:
            raise source.error(element.line, f"elements are nested over {MAX_NESTING} deep")
        if tag not in _REMARKS:
            open_[-1].children.append(element)
        open_.append(element)

    def text(characters: str) -> None:
        if not characters.isspace() and not any(element.tag in _REMARKS for element in open_):
            raise source.error(
                parser.CurrentLineNumber, f"unexpected text {characters.strip()!r:.40}"
            )

    def refuse(*_: object) -> None:
        raise source.error(parser.CurrentLineNumber, "XML entities and DTDs are not supported")

    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    parser.EndElementHandler = lambda _: open_.pop()
    parser.StartDoctypeDeclHandler = lambda _, system, public, inner: (
        refuse() if system or inner else None
    )
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise source.error(
            error.lineno, f"not well-formed XML: {expat.ErrorString(error.code)}"
        ) from None
    except (LookupError, ValueError) as error:
        if type(error) not in (LookupError, ValueError):
            raise
        raise source.error(1, f"the encoding cannot be read: {error}") from None
    if [root.tag for root in open_[0].children] != ["opsa-mef"]:
        raise source.error(None, "it is not Open-PSA, whose root element is <opsa-mef>")
    return open_[0].children[0]
