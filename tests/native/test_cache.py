import os
import subprocess
import sys

import pytest

PROGRAM = """
import logging, rdvopt
logging.basicConfig(level="INFO")
print(rdvopt.kernel(lambda x: {factor} * x + 1)([1.0, 2.0]).tolist())
"""


def launch(cache, factor=2):
    environment = os.environ | {"RDVOPT_CACHE": str(cache)}
    command = [sys.executable, "-c", PROGRAM.format(factor=factor)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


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
