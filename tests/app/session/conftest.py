from contextlib import closing

import pytest

from app.session.controller import Controller
from app.session.notices import Notices, logging_to
from app.session.preferences import Preferences


@pytest.fixture
def controller(tmp_path):
    preferences, notices = Preferences(folder=str(tmp_path / "kept")), Notices()
    with logging_to(notices), closing(Controller(preferences, notices)) as controller:
        yield controller
