"""The structure message, in SDMX-ML 2.1, that a registry needs before it can load the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

from arealis import Release
from arealis_publish.writers.xml_text import allowed_in_xml

TIME = "TIME_PERIOD"
NUMBERS = {
    "lower": "Lower limit of the interval",
    "upper": "Upper limit of the interval",
    "cv": "Coefficient of variation",
    "share": "Share of the area's total",
    "share_lower": "Lower limit of the share's interval",
    "share_upper": "Upper limit of the share's interval",
}
_NAMESPACES = {
    f"xmlns:{prefix}": f"http://www.sdmx.org/resources/sdmxml/schemas/v2_1/{name}"
    for prefix, name in (("m", "message"), ("s", "structure"), ("c", "common"))
}


@dataclass(frozen=True)
class Dimension:
    """A dimension or a coded attribute, with the name of each code. Time has no codes."""

    id: str
    name: str
    codes: Mapping[str, str]


@dataclass(frozen=True)
class Dataflow:
    """One table of a release."""

    id: str
    title: str
    description: str
    dimensions: Sequence[Dimension]
    numbers: Sequence[str]
    """The columns of `NUMBERS` that it has."""


_STATUSES = (
    Dimension(
        "OBS_STATUS",
        "Observation status",
        {
            "E": "Estimated value",
            "F": "Forecast value",
            "I": "Imputed value",
            "M": "Missing value; data cannot exist",
            "N": "Not significant",
            "O": "Missing value",
            "Q": "Missing value; suppressed",
            "U": "Low reliability",
        },
    ),
    Dimension(
        "CONF_STATUS",
        "Confidentiality status",
        {"F": "Free (free for publication)", "C": "Confidential statistical information"},
    ),
)


def structure_message(release: Release, agency: str, flows: Sequence[Dataflow]) -> bytes:
    """Return the dataflows with their structure definitions, concepts and code lists."""
    root = Element("m:Structure", _NAMESPACES)
    header = SubElement(root, "m:Header")
    facts = {"ID": f"RELEASE_{release.number}", "Test": "false", "Prepared": release.time.isoformat()}
    for tag, text in facts.items():
        SubElement(header, f"m:{tag}").text = text
    SubElement(header, "m:Sender", id=agency.rpartition(".")[2])
    structures = _Structures(SubElement(root, "m:Structures"), agency)
    for flow in flows:
        structures.add(flow)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True))


class _Structures:
    def __init__(self, parent: Element, agency: str) -> None:
        self._agency = agency
        kinds = ("Dataflows", "Codelists", "Concepts", "DataStructures")  # in the schema's order
        self._flows, self._lists, self._concepts, self._definitions = (
            SubElement(parent, f"s:{kind}") for kind in kinds
        )

    def add(self, flow: Dataflow) -> None:
        dataflow = self._maintained(self._flows, "Dataflow", flow.id, flow.title)
        _text(dataflow, "Description", flow.description)
        self._refer(SubElement(dataflow, "s:Structure"), f"DSD_{flow.id}", "datastructure", "DataStructure")
        scheme = self._maintained(self._concepts, "ConceptScheme", f"CS_{flow.id}", flow.title)
        definition = self._maintained(self._definitions, "DataStructure", f"DSD_{flow.id}", flow.title)
        parts = SubElement(definition, "s:DataStructureComponents")
        dimensions, attributes, measures = (
            SubElement(parts, f"s:{kind}List", id=f"{kind}Descriptor")
            for kind in ("Dimension", "Attribute", "Measure")
        )
        for position, dimension in enumerate(flow.dimensions, start=1):
            tag = "s:TimeDimension" if dimension.id == TIME else "s:Dimension"
            self._describe(SubElement(dimensions, tag, position=str(position)), dimension, flow, scheme)
        for attribute in (*_STATUSES, *(Dimension(name.upper(), NUMBERS[name], {}) for name in flow.numbers)):
            element = SubElement(attributes, "s:Attribute", assignmentStatus="Conditional")
            self._describe(element, attribute, flow, scheme)
            attached = SubElement(SubElement(element, "s:AttributeRelationship"), "s:PrimaryMeasure")
            SubElement(attached, "Ref", id="OBS_VALUE")
        value = Dimension("OBS_VALUE", "Estimate", {})
        self._describe(SubElement(measures, "s:PrimaryMeasure"), value, flow, scheme)

    def _describe(self, element: Element, component: Dimension, flow: Dataflow, scheme: Element) -> None:
        """Give a component its id, its concept, and its code list or its type."""
        element.set("id", component.id)
        _text(SubElement(scheme, "s:Concept", id=component.id), "Name", component.name)
        parent = {"maintainableParentID": f"CS_{flow.id}", "maintainableParentVersion": "1.0"}
        concept = {
            "id": component.id,
            "agencyID": self._agency,
            "package": "conceptscheme",
            "class": "Concept",
        }
        SubElement(SubElement(element, "s:ConceptIdentity"), "Ref", concept | parent)
        representation = SubElement(element, "s:LocalRepresentation")
        if not component.codes:
            kind = "ObservationalTimePeriod" if component.id == TIME else "Double"
            SubElement(representation, "s:TextFormat", textType=kind)
            return
        id = f"CL_{flow.id}-{component.id}"
        codelist = self._maintained(self._lists, "Codelist", id, component.name)
        for code, name in component.codes.items():
            _text(SubElement(codelist, "s:Code", id=code), "Name", name)
        self._refer(SubElement(representation, "s:Enumeration"), id, "codelist", "Codelist")

    def _maintained(self, parent: Element, kind: str, id: str, name: str) -> Element:
        element = SubElement(
            parent, f"s:{kind}", id=id, agencyID=self._agency, version="1.0", isFinal="false"
        )
        _text(element, "Name", name)
        return element

    def _refer(self, parent: Element, id: str, package: str, kind: str) -> None:
        SubElement(
            parent, "Ref", {"class": kind}, id=id, agencyID=self._agency, version="1.0", package=package
        )


def _text(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, f"c:{tag}", {"xml:lang": "en"}).text = allowed_in_xml(text)
