import pytest

from fastrbs.__main__ import main


def test_demo_prints_results_and_saves_a_picture(tmp_path, capsys):
    main(["--picture", str(tmp_path / "mode.png")])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("gamma           0.8409", "3.81 W", "bit/s/Hz"))
    assert (tmp_path / "mode.png").read_bytes().startswith(b"\x89PNG")


def test_flags_carry_their_units(tmp_path, capsys):
    flags = "--no-wall --z-m 1 --radius-mm 1 --focal-length-mm 5 --tilt-y-deg 8 --pump-w 0"
    main([*flags.split(), "--picture", str(tmp_path / "mode.png")])
    assert "gamma           0.476" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"), [("--radius-mm -1", "--radius-mm: it"), ("--x-m 0.3", "--no-wall"), ("--pump-w nan", "pump")]
)
def test_bad_flags_give_a_message_and_no_traceback(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(flags.split())
    assert message in capsys.readouterr().err.partition("error:")[2]
