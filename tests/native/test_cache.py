import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rdvopt

PROGRAM = """
import logging, rdvopt
logging.basicConfig(level="INFO")
print(rdvopt.kernel(lambda x: {factor} * x + 1)([1.0, 2.0]).tolist())
"""


def launch(cache, factor=2, cwd=None):
    environment = os.environ | {"RDVOPT_CACHE": str(cache)}
    command = [sys.executable, "-c", PROGRAM.format(factor=factor)]
    return subprocess.Popen(
        command, cwd=cwd, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def compiled_anything(process, expected="[3.0, 5.0]"):
    out, err = process.communicate(timeout=300)
    assert (process.returncode, out.strip()) == (0, expected), err
    return "compiling" in err


def test_filled_at_once_then_reused_then_damaged(tmp_path):
    assert any([compiled_anything(process) for process in [launch(tmp_path), launch(tmp_path)]])  # noqa: C419
    assert not compiled_anything(launch(tmp_path))
    assert compiled_anything(launch(tmp_path, factor=3), "[4.0, 7.0]")

    for index, entry in enumerate(sorted(tmp_path.iterdir())):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 0xFF
        entry.write_bytes(content if index % 2 else content[:100])
    assert compiled_anything(launch(tmp_path))
    assert not compiled_anything(launch(tmp_path))


@pytest.mark.parametrize("obstacle", ["a file in the way", "no permission"])
def test_a_cache_that_cannot_be_written(tmp_path, obstacle):
    if obstacle == "no permission":
        (tmp_path / "cache").mkdir(mode=0o500)
    else:
        (tmp_path / "cache").write_text("")
    assert compiled_anything(launch(tmp_path / "cache"))


@pytest.mark.parametrize("opened", ["folder", "entries"])
def test_a_cache_that_another_user_can_write_is_not_loaded(tmp_path, opened):
    assert compiled_anything(launch(tmp_path))
    for path in [tmp_path] if opened == "folder" else tmp_path.iterdir():
        path.chmod(0o777)
    _, log = launch(tmp_path).communicate(timeout=300)
    assert (log.count("compiling"), "another user" in log) == (len(list(tmp_path.iterdir())), opened == "folder")


def test_the_key_covers_all_that_a_loop_uses(monkeypatch):
    from rdvopt import units
    from rdvopt._native.loops import compiled

    def key(factor, default):
        def loop(x=default):
            return x * factor[0] * units.km

        return compiled(loop)._fingerprint

    keys = [key(np.ones(1), 1), key(np.ones(1), 2), key(np.zeros(1), 1)]
    assert key(np.ones(1), 1) == keys[0]
    monkeypatch.setattr(units, "km", 1e4)
    assert len({*keys, key(np.ones(1), 1)}) == 4


def test_the_key_covers_the_code_generators(tmp_path):
    shutil.copytree(Path(rdvopt.__file__).parent, tmp_path / "rdvopt")

    def run():
        return compiled_anything(launch(tmp_path / "cache", cwd=tmp_path))

    assert (run(), run()) == (True, False)
    tiles = tmp_path / "rdvopt" / "_native" / "tiles.py"
    tiles.write_text(tiles.read_text().replace("builder.call(kernel, [data])", "builder.call(kernel, (data,))"))
    assert run()
