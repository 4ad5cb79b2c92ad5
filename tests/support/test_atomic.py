import pytest

from lnp_helpers.support.atomic import write_atomically


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    (folder := tmp_path / "runs").mkdir()
    with pytest.raises(OSError, match="runs") as caught:
        write_atomically(folder, "text")
    assert caught.value.filename == str(folder)
    assert list(tmp_path.iterdir()) == [folder]
