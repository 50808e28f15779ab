"""Test results as the JUnit XML that build servers read. Some refuse whatever junit-10.xsd does not list."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from productdsl.regression.runner import Result

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TAGS = {"failed": "failure", "error": "error"}


def junit_xml(results: Mapping[Path, Sequence[Result]]) -> bytes:
    root = Element(
        "testsuites", _counts([each for some in results.values() for each in some]), name="productdsl"
    )
    for file, some in results.items():
        name = file.as_posix()
        suite = SubElement(root, "testsuite", _counts(some), name=name, file=name)
        for result in some:
            case = SubElement(suite, "testcase", classname=name, name=result.title)
            if tag := _TAGS.get(result.status):
                SubElement(case, tag, message=result.details.partition("\n")[0]).text = result.details
    indent(root)
    text = _NOT_IN_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'.encode()


def _counts(results: Sequence[Result]) -> dict[str, str]:
    statuses = [each.status for each in results]
    counts = {"tests": len(statuses), "failures": statuses.count("failed"), "errors": statuses.count("error")}
    return {name: str(count) for name, count in counts.items()}
