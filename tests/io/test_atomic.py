import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from copar_bayes.io.atomic import replacing

VERSION_1 = Path(__file__).with_name("version_1.nc")
# Saves a fit, and is killed once two of the file's groups have been opened for writing.
KILLED = """
import os, signal, sys, h5netcdf, copar_bayes as cb
fit, create, made = cb.load(sys.argv[1]), h5netcdf.Group.create_group, []

def create_or_die(group, name):
    made.append(name)
    if len(made) == 3:
        group._root.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    return create(group, name)

h5netcdf.Group.create_group = create_or_die
fit.save(sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_save_killed_midway_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(VERSION_1.read_bytes())
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == -signal.SIGKILL
    (draft,) = tmp_path.glob(".fit.nc.*.part")
    assert 0 < draft.stat().st_size < path.stat().st_size
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_an_interrupted_write_leaves_only_the_old_file(tmp_path):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_permissions_are_kept(tmp_path):
    (path := tmp_path / "a").touch(0o600)
    (link := tmp_path / "link").symlink_to(path)
    with replacing(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize(
    ("name", "message"), [("", "names a folder"), ("new/", "names a folder"), ("a/b", "not exist")]
)
def test_a_bad_place_is_refused(tmp_path, name, message):
    with pytest.raises(OSError, match=message), replacing(f"{tmp_path}/{name}"):
        pass
