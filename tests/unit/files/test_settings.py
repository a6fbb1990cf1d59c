import re

import pytest
from pydantic import Field

from cwstwin.errors import InputError
from cwstwin.files.settings import FilePath, Id, Section, ZoneName, load_settings


class Crew(Section):
    delay_min: float = Field(default=60, ge=0)
    hydrants: tuple[Id, ...] = ()


class Example(Section):
    network: FilePath
    timezone: ZoneName = "UTC"
    token: int = 0
    crew: Crew = Crew()


def load(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return load_settings(folder / "s.toml", Example)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_notepads_files_with_paths_beside_them_and_unquoted_ids(tmp_path, encoding):
    settings = load(tmp_path, 'network = "Süd/a.inp"\r\n[crew]\r\nhydrants = [10, "007"]', encoding)
    assert settings.network == tmp_path / "Süd" / "a.inp"
    assert settings.crew.hydrants == ("10", "007")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[crew]\ndelay_mins = 5", "crew.delay_mins is not a setting. Did you mean delay_min?"),
        ("[crew]\ndelay = 5", "Did you mean delay_min?"),
        ("delay_min = 5", "Move it under [crew]"),
        ('[crew]\ntimezone = "UTC"', "Move it above the first heading"),
        ("[crew]\ndelay_min = -1", "crew.delay_min = -1: must be greater than or equal to 0"),
        ("[crew]\ndelay_min = nan", "crew.delay_min = nan: must be a finite number"),
        ("[crew]\ndelay_min = true", "crew: delay_min must be a number"),
        ("[crew]\nhydrants = [1, 1E3]", "crew.hydrants[2] = 1000.0: must be an ID in quotes"),
        ('[crew]\nhydrants = "10"', "must be a list"),
        ('timezone = "Europe/Berln"', '"Europe/Berlin"'),
        ("timezone = “UTC”", "curly quotes"),
        ("[crew]\ndelay_min = 1,5", "line 3: not valid TOML"),
        ('other = "C:\\Users"', "single quotes"),
        ("x = " + "[" * 5000, "too deeply"),
    ],
)
def test_mistakes_name_the_key_and_the_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=f"s.toml.*{re.escape(message)}"):
        load(tmp_path, f'network = "a"\n{text}\n')


def test_a_windows_path_that_toml_reads_as_escapes_is_refused(tmp_path):
    with pytest.raises(InputError, match="single quotes"):
        load(tmp_path, 'network = "models\\net3.inp"')


@pytest.mark.parametrize("line", ['token = "hunter2"', "token = hunter2", 'tokn = "hunter2"'])
def test_secrets_are_not_repeated(tmp_path, line):
    with pytest.raises(InputError) as caught:
        load(tmp_path, f'network = "a"\n{line}')
    assert "hunter2" not in str(caught.value)
