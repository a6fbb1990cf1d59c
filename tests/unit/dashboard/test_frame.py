import pytest
from streamlit.testing.v1 import AppTest


def page():
    import streamlit as st

    from dashboards.parts import frame

    frame._switch(st.session_state.changed)


@pytest.mark.parametrize(
    "changed, shown, expected",
    [("shown-2", "drill-1", ""), ("shown-1", "drill-1", "drill-1"), ("shown-2", "", "drill-1")],
    ids=["the box on screen", "a box that was replaced", "a box that is about to be"],
)
def test_only_the_current_box_leaves_a_drill(changed, shown, expected):
    app = AppTest.from_function(page, default_timeout=60)
    state = {"run": "drill-1", "shown": shown, "switches": 2, "changed": changed, changed: ""}
    for key, value in state.items():
        app.session_state[key] = value
    app.run()
    assert (list(app.exception), app.session_state.run) == ([], expected)
