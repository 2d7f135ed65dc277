import numpy as np
import tfs

from tracking.output.tfs import write_tfs


def test_the_text_is_that_of_tfs_pandas(tmp_path):
    headers = {"NAME": "CENTROID", "DELAY": 500, "Q": -1 / 3, "NOISE": 0.0}
    columns = {"TURN": np.arange(4), "X": np.array([0.0, -1e-7 / 3, 2e-3 / 7, np.nan])}
    write_tfs(tmp_path / "ours.tfs", headers, columns)
    tfs.write(tmp_path / "theirs.tfs", tfs.TfsDataFrame(columns, headers=headers), colwidth=24)
    assert (tmp_path / "ours.tfs").read_text() == (tmp_path / "theirs.tfs").read_text()
