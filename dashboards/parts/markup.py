"""HTML from templates that escape everything.

Names, notes and messages reach a page only through here, or as a drop-down's options. Streamlit reads every label as
Markdown, so none may hold them.
"""

import base64
from collections.abc import Sequence
from pathlib import Path

import streamlit as st
from jinja2 import Environment, FileSystemLoader, StrictUndefined

templates = Environment(
    loader=FileSystemLoader(Path(__file__).parents[1] / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
# Streamlit strips inline SVG, but not an image of it.
templates.filters["as_image"] = lambda svg: f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def show(macro: str, *arguments: object) -> None:
    st.html(str(getattr(templates.get_template("parts.html").module, macro)(*arguments)))


def table(
    header: Sequence[str], rows: Sequence[Sequence[object]], empty: str = "None.", classes: Sequence[str] = ()
) -> None:
    """A cell that is a pair has a second, smaller line. `classes` style the rows."""
    show("table", header, rows, empty, classes)
