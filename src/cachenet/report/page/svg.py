"""A figure as SVG that can sit inside a page: its text stays text, and its ids are its own."""

from __future__ import annotations

import io
import re
import warnings
from typing import Any
from xml.etree import ElementTree

from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

POINTS = 72  # to an inch
ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}


class TextRenderer(RendererSVG):
    """Matplotlib draws letters as outlines, unless a setting of the whole process says otherwise."""

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        # The browser's font is not the one that was measured, so hold the text by its aligned end.
        anchor, part = ANCHORS[mtext.get_horizontalalignment() if mtext else "left"]
        width = self.get_text_width_height_descent(s, prop, False)[0]
        place = {"transform": f"translate({x:.1f} {y:.1f}) rotate({-angle:g})", "x": f"{part * width:.1f}"}
        look = {"text-anchor": anchor, "font-size": f"{prop.get_size_in_points():g}", "fill": to_hex(gc.get_rgb())}
        self.writer.element("text", s, attrib=place | look)


def inline_svg(figure: Figure, prefix: str) -> str:
    """`prefix` starts each id. One figure always gives the same text."""
    FigureCanvasSVG(figure)
    figure.set_dpi(POINTS)
    width, height = figure.get_size_inches() * POINTS
    text = io.StringIO()
    renderer = TextRenderer(width, height, text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # browsers have it
        figure.draw(renderer)
    renderer.finalize()
    return ElementTree.tostring(_tidied(ElementTree.fromstring(text.getvalue()), prefix), encoding="unicode")


def _tidied(root: ElementTree.Element, prefix: str) -> ElementTree.Element:
    ids: dict[str, str] = {}

    def renamed(old: str) -> str:
        return ids.setdefault(old, f"{prefix}-{len(ids)}")

    for element in root.iter():
        element.tag, element.tail = element.tag.rpartition("}")[2], None
        element.text = element.text if element.tag == "text" else None
        # A style element would apply to the whole page.
        element[:] = [child for child in element if not child.tag.endswith(("}metadata", "}style"))]
        values = element.attrib = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        if (old := values.pop("id", None)) and element.tag != "g":
            values["id"] = renamed(old)
        if "href" in values:
            values["href"] = "#" + renamed(values["href"][1:])
        if "clip-path" in values:
            values["clip-path"] = f"url(#{renamed(values['clip-path'][5:-1])})"
        if "d" in values:
            values["d"] = " ".join(re.sub(r"(\.\d\d)\d+", r"\1", values["d"]).split())
    root.attrib = {"viewBox": root.attrib["viewBox"]}
    return root
