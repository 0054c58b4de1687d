"""Reads what a result shows in a notebook."""

from xml.etree import ElementTree


def tables(summary):
    """The HTML's cells, by title. Parsing fails on anything that is not escaped."""
    parts = list(ElementTree.fromstring(summary._repr_html_()))
    return {
        title.text: [[cell.text or "" for cell in row] for row in table.iter("tr")]
        for title, table in zip(parts[::2], parts[1::2], strict=True)
    }
