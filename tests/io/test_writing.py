import os

import pytest

from smisis._support.writing import atomic_write


def test_the_file_appears_whole_with_ordinary_permissions(tmp_path):
    target, plain = tmp_path / "out.csv", tmp_path / "plain"
    with atomic_write(target) as temporary:
        temporary.write_text("done")
        assert not target.exists()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "done"
    plain.touch()
    assert target.stat().st_mode == plain.stat().st_mode


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file(tmp_path, failure):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(failure), atomic_write(target) as temporary:
        temporary.write_text("half")
        raise failure
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_link_and_a_private_mode_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "message"), [("no/out.csv", "does not exist"), (".", "is a folder")])
def test_impossible_targets(tmp_path, name, message):
    with pytest.raises(OSError, match=message), atomic_write(tmp_path / name):
        pass
