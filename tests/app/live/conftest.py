from contextlib import closing

import pytest

from app.live.desk import Desk
from app.live.notices import Notices, logging_to
from app.live.preferences import Preferences


@pytest.fixture
def desk(tmp_path):
    preferences, notices = Preferences(folder=str(tmp_path / "kept")), Notices()
    with logging_to(notices), closing(Desk(preferences, notices)) as desk:
        yield desk
