"""docs/operations.md and the container files, held to the code."""

import re
from pathlib import Path

import pytest
import yaml

from app.settings import PREFIX, Settings
from tests.app.databases import scratch_database

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")


def test_the_page_gives_every_setting_and_its_default():
    listed = dict(re.findall(rf"^\| `({PREFIX}\w+)` \| `?([^`|]*)`? ?\|", PAGE, re.MULTILINE))
    assert listed.keys() == {PREFIX + name.upper() for name in Settings.model_fields}
    assert Settings.from_environment(listed) == Settings()


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_the_page_gives_every_metric(empty_server):
    served = re.findall(r"^# TYPE (\w+)", empty_server.admin.get("/metrics").text, re.MULTILINE)
    listed = re.findall(r"^\| `(halfspace_\w+)`", PAGE, re.MULTILINE)
    assert set(listed) == {name for name in served if not name.endswith("_created")}


def test_the_events_to_alert_on_are_logged():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "app").rglob("*.py"))
    events = re.findall(r"`(\w+)`", re.search(r"Alert on the\s+events[^.]*", PAGE)[0])
    assert events and set(events) <= set(re.findall(r'log\("(\w+)"', source))


def test_compose_has_no_default_secret_and_opens_loopback_alone():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values()
    environment = [pair for service in services for pair in service["environment"].items()]
    secrets = [value for name, value in environment if re.search("PASSWORD|TOKEN", name)]
    example = (ROOT / ".env.example").read_text().splitlines()
    assert len(secrets) == 3
    for secret in secrets:
        assert re.fullmatch(r"\$\{(\w+):\?.*\}", secret)[1] + "=" in example
    ports = [port for each in services for port in each.get("ports", [])]
    assert ports == ["127.0.0.1:8000:8000", "127.0.0.1:5433:5433"]


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_ci_may_not_skip_postgresql(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.delenv("HALFSPACE_TEST_POSTGRES_URL", raising=False)
    monkeypatch.setenv("CI", ci)
    either = (pytest.fail.Exception, pytest.skip.Exception)
    with pytest.raises(either) as caught, scratch_database("postgresql", tmp_path):
        pass
    assert caught.type is outcome.Exception
