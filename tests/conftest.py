import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("CWSTWIN_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"{folder} is absent: set CWSTWIN_TEST_DATA to the folder of public data sets"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder
