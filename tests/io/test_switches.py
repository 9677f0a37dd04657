"""Text never passes for true."""

import pytest

import pbhinfer as pbh

SPECTRUM = pbh.LogNormal(0.02, 0.4, 1e12)


@pytest.mark.parametrize(
    "call",
    [
        lambda emulator, path: emulator.solve(SPECTRUM).save(path, overwrite="no"),
        lambda emulator, path: pbh.sample(emulator, out=path.parent, resume="no"),
        lambda emulator, path: pbh.judge(emulator, SPECTRUM, firas="no"),
        lambda emulator, path: pbh.Analysis.read(exact="no"),
        lambda emulator, path: pbh.Detector("lisa").snr(SPECTRUM, weak_signal="no"),
    ],
)
def test_no_is_refused_and_nothing_is_overwritten(call, emulator, tmp_path):
    (path := tmp_path / "kept.csv").write_text("mine")
    with pytest.raises(pbh.InputError, match="true or false"):
        call(emulator, path)
    assert path.read_text() == "mine"
