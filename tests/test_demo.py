import re

import pytest

from fastrbs.__main__ import main


def test_demo_prints_results_and_saves_a_picture(tmp_path, capsys):
    main(["--picture", str(tmp_path / "mode.png")])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("gamma           0.8409", "fills the gain medium", "bit/s/Hz"))
    true, assumed = re.search(r"charging power +(\S+) W +(\S+) W", printed).groups()
    assert (float(true), assumed) == (pytest.approx(2.78, rel=0.03), "3.81")
    assert (tmp_path / "mode.png").read_bytes().startswith(b"\x89PNG")


def test_flags_carry_their_units(tmp_path, capsys):
    flags = "--no-wall --z-m 1 --radius-mm 1 --focal-length-mm 5 --tilt-y-deg 8 --pump-w 0"
    main([*flags.split(), "--picture", str(tmp_path / "mode.png")])
    printed = capsys.readouterr().out
    assert "gamma           0.476" in printed
    assert "below the threshold" in printed


def test_a_dark_link_says_why(tmp_path, capsys):
    main(["--tilt-y-deg", "400", "--lens", "ideal", "--defocus-um", "20", "--picture", str(tmp_path / "mode.png")])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("ideal lens", "10.02 mm", "outside the receiver's field of view"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--radius-mm -1", "--radius-mm: it"),
        ("--radius-mm 300", "to 250 mm, not 300"),
        ("--defocus-um 20000", "±10000 µm"),
        ("--x-m 0.3", "--no-wall"),
        ("--wall-m 0", "--wall-m 0"),
        ("--pump-w nan", "pump"),
    ],
)
def test_bad_flags_give_a_message_and_no_traceback(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(flags.split())
    assert message in capsys.readouterr().err.partition("error:")[2]


def test_a_remedy_is_named_as_its_flag(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--focal-length-mm", "2.2"])
    assert "give --lens ideal" in capsys.readouterr().err
