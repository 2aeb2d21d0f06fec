"""The floating car data that SUMO writes with --fcd-output, as the table that its xml2csv makes of it."""

import re
from xml.parsers import expat

from d2d_env.base.errors import InputError
from d2d_env.files.tables.sheet import Record, Sheet, trimmed


def _refuse_doctype(*_: object) -> None:
    raise InputError("SUMO's --fcd-output has no DOCTYPE, but this file has.")


def read_fcd(text: str) -> Sheet:
    parser, time = expat.ParserCreate(), [""]
    found: list[tuple[int, dict[str, str]]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2].lower()
        attributes = {key.lower(): trimmed(value) for key, value in attributes.items()}
        if tag == "timestep":
            time[0] = attributes.get("time", "")
        elif tag in ("vehicle", "person", "container") and time[0]:
            found.append((parser.CurrentLineNumber, attributes | {"time": time[0]}))

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, _refuse_doctype
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"The file is cut short or not XML ({error}).") from None
    if not found:
        raise InputError("XML is read as SUMO's --fcd-output, but there is no <vehicle> in a <timestep time=...>.")
    keys = list(dict.fromkeys(key for _, attributes in found for key in attributes))[:100]
    # SUMO lists its options in a comment.
    is_geo = re.search(r'<fcd-output\.geo value="(?!false|0)', text)
    renamed = {"time": "timestep_time"} | ({"x": "longitude", "y": "latitude"} if is_geo else {})
    header: Record = (0, [renamed.get(key, f"vehicle_{key}") for key in keys])
    return Sheet([header, *((line, [attributes.get(key, "") for key in keys]) for line, attributes in found)])
