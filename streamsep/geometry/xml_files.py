"""Arrays in XML: Acoular's <MicArray> of <pos>, and HARK's <positions> of <position>. Both are in metres."""

import re
from xml.etree import ElementTree

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.geometry.array import MicrophoneArray, checked_array
from streamsep.textfiles import parse_number


def from_xml(text: str) -> MicrophoneArray:
    if "<!ENTITY" in text:  # they can expand without bound
        raise UsageError("This XML defines entities, which an array has no use for: remove its DOCTYPE.")
    try:
        root = ElementTree.fromstring(
            re.sub(r"^<\?xml[^>]*>", "", text.lstrip()).replace("\xa0", " ")
        )  # it is decoded already
    except ElementTree.ParseError as error:
        raise UsageError(f"This is not valid XML: correct it ({error}).") from None
    groups = [each for each in root.iter("positions") if each.get("type", "microphone").lower().startswith("mic")]
    if any(each.get("coordinate", "cartesian").lower() != "cartesian" for each in groups):
        raise UsageError("These positions are not Cartesian: export them as x, y, z.")
    points = list(root.iter("pos")) or [each for group in groups[:1] for each in group.iter("position")]
    if not 2 <= len(points) <= limits.CHANNELS:
        raise UsageError(
            f"It has {len(points)} microphones: give Acoular's or HARK's file, with 2 to {limits.CHANNELS}."
        )
    if all(re.fullmatch("[0-9]{1,4}", point.get("id", "")) for point in points):
        points.sort(key=lambda point: int(point.attrib["id"]))
    return checked_array([_point(point, index) for index, point in enumerate(points)], has_axes=True, has_units=True)


def _point(element: ElementTree.Element, index: int) -> list[float | None]:
    values = {"z": "0"} | {name.lower(): value for name, value in element.attrib.items()}
    point = [parse_number(values.get(axis, "")) for axis in "xyz"]
    if None in point:
        raise UsageError(f"Position {index} (counted from 0) lacks a number for x, y or z: write them in metres.")
    return point
