import pickle

import pytest

from assimilation.errors import InputError


def raised_while_handling(first: Exception, text: str) -> InputError:
    with pytest.raises(InputError) as caught:
        try:
            raise first
        except Exception as error:
            raise InputError(text.format(error=error)) from None
    return caught.value


def test_a_plain_message_has_no_remedy():
    error = InputError("It broke.")
    assert (str(error), error.args, error.remedy) == ("It broke.", ("It broke.",), None)


def test_the_remedy_survives_quoting_and_then_pickling():
    wrapped = raised_while_handling(InputError("No tank.", remedy="setup"), "a.toml: {error}")
    copy = pickle.loads(pickle.dumps(wrapped))
    assert (type(copy), str(copy), copy.remedy) == (InputError, "a.toml: No tank.", "setup")


def test_an_unrelated_error_does_not_take_the_remedy():
    first = InputError("No tank.", remedy="setup")
    assert raised_while_handling(first, "The disk is full.").remedy is None
