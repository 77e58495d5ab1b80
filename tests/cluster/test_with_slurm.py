import os
import subprocess
from pathlib import Path


def test_it_refuses_to_start_beside_an_existing_configuration(tmp_path):
    existing = tmp_path / "slurm.conf"
    existing.write_text("ClusterName=theirs\n")
    ended = subprocess.run(
        [Path(__file__).with_name("with-slurm"), "touch", tmp_path / "ran"],
        env=os.environ | {"SLURM_CONF": str(existing)},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 1 and "exists, and is left alone" in ended.stderr
    assert existing.read_text() == "ClusterName=theirs\n"
    assert not (tmp_path / "ran").exists()
