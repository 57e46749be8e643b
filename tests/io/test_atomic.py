import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from copar_bayes.io.atomic import replacing

VERSION_1 = Path(__file__).with_name("version_1.nc")
# Saves a fit where no file may pass 15,000 bytes. Unless it is ignored, the system's signal for that kills the process.
CRAMPED = """
import resource, signal, sys, copar_bayes as cb
fit = cb.load(sys.argv[1])
fit.save(sys.argv[1] + ".trial")
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (15_000, 15_000))
try:
    fit.save(sys.argv[1])
except OSError as error:
    print(error.filename)
"""


def save_without_room(folder, handler):
    path = folder / "fit.nc"
    path.write_bytes(VERSION_1.read_bytes())
    done = subprocess.run([sys.executable, "-c", CRAMPED, path, handler], capture_output=True, text=True)
    assert path.read_bytes() == VERSION_1.read_bytes()
    return done, [draft.stat().st_size for draft in folder.glob(".*.part")]


@pytest.mark.skipif(os.name != "posix", reason="needs limits on the size of files")
def test_a_save_killed_midway_leaves_the_old_file_whole(tmp_path):
    done, drafts = save_without_room(tmp_path, "SIG_DFL")
    assert (done.returncode, drafts) == (-signal.SIGXFSZ, [15_000])


@pytest.mark.skipif(os.name != "posix", reason="needs limits on the size of files")
def test_a_failed_write_raises_and_leaves_nothing_behind(tmp_path):
    done, drafts = save_without_room(tmp_path, "SIG_IGN")
    assert (done.returncode, done.stdout.strip(), drafts) == (0, str(tmp_path / "fit.nc"), [])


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
