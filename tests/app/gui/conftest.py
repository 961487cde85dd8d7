import pytest

from app.session.preferences import Preferences
from tests.support.operator import Operator


@pytest.fixture
def operator(qtbot, tmp_path):
    operator = Operator(qtbot, Preferences(folder=str(tmp_path)))
    yield operator
    operator.window.close()
    notice = operator.controller.notices.current(1e12)
    assert notice is None, notice.text
