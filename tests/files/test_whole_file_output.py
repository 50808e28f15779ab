import errno

import pytest

from productdsl.diagnostics import ProductError
from productdsl.files.whole_writes import WholeFiles, write_whole


def test_a_new_file_has_ordinary_permissions(tmp_path):
    write_whole(tmp_path / "new", b"x")
    (tmp_path / "ordinary").write_bytes(b"x")
    assert (tmp_path / "new").read_bytes() == b"x"
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_replacing_keeps_the_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_whole(link, b"new")
    assert (link.is_symlink(), target.read_bytes(), target.stat().st_mode & 0o777) == (True, b"new", 0o600)


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), ProductError)],
)
def test_a_failure_leaves_the_old_file_alone(tmp_path, fault, seen):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(seen), WholeFiles() as files:
        temporary = files.draft(target)
        temporary.write_text("half")
        raise fault
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.parametrize(("name", "message"), [("absent/out", "there is no folder"), ("", "it is a folder")])
def test_places_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(ProductError, match=message):
        write_whole(tmp_path / name, b"")
