"""The Streamlit pages. They lay out what `cwstwin.app.console` gives them."""
