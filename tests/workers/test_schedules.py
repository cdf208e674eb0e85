from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from tests.books import MARKS, position
from tests.processes import until
from tests.trades import option
from workers.schedules.schedule import Schedule
from workers.schedules.scheduler import Scheduler
from workers.settings import Settings

REQUEST = {
    "portfolio": {"trades": [position("x", option(maturity="2028-01-04"), underlying="ACME")]},
    "underlyings": MARKS,
}


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2027-10-30T00:00Z", ["30 00:30", "31 00:30", "01 01:30"]),
        ("2027-03-27T00:00Z", ["27 01:30", "28 01:00", "29 00:30"]),
    ],
)
def test_a_daily_run_fires_once_a_day_as_the_clocks_change(start, hours):
    schedule, start = (
        Schedule(cron="30 1 * * *", timezone="Europe/London", request=REQUEST),
        datetime.fromisoformat(start),
    )
    moments = [start + timedelta(minutes=10 * k) for k in range(6 * 48)]
    assert all(schedule.fire_time_after(moment).timestamp() > moment.timestamp() for moment in moments)
    assert [
        f"{each:%d %H:%M}" for each in sorted({schedule.fire_time_after(moment).astimezone(UTC) for moment in moments})
    ][:3] == hours


@pytest.mark.parametrize(
    ("field", "fields"),
    [
        ("cron", {"cron": "* * * * * *"}),
        ("cron", {"cron": "0 0 30 2 *"}),
        ("timezone", {"timezone": "../etc"}),
        ("request.greeks", {"request": REQUEST | {"greeks": ["dleta"]}}),
    ],
)
def test_a_bad_schedule_is_refused(http, field, fields):
    assert (
        http.put("/v1/schedules/bad", json={"cron": "0 0 * * *", "request": REQUEST} | fields).json()["errors"][0][
            "field"
        ]
        == field
    )


def test_rival_schedulers_catch_up_with_one_run(service):
    http, body = service.http, {"cron": "0 0 1 1 *", "timezone": "Asia/Tokyo", "request": REQUEST}
    first = datetime.fromisoformat(http.put("/v1/schedules/yearly", json=body).json()["next_fire_time"])

    rivals = [Scheduler(Settings(redis_url=service.redis_url())) for _ in range(4)]
    with ThreadPoolExecutor(len(rivals)) as threads:
        list(threads.map(lambda rival: rival.fire_due_schedules(first + timedelta(800)), rivals))
    http.put("/v1/schedules/yearly", json=body)
    (run,) = http.get("/v1/schedules/yearly/runs").json()["runs"]
    assert (run["fire_time"], run["missed"]) == (f"{first.year + 2}-01-01T00:00:00+09:00", 2)
    assert http.get("/v1/schedules/yearly").json()["next_fire_time"] == f"{first.year + 3}-01-01T00:00:00+09:00"
    assert [each["code"] for each in http.finished({"id": run["job_id"]})["result"]["warnings"]] == ["stale_marks"]
    assert http.delete("/v1/schedules/yearly").status_code == 204


def test_a_schedule_with_a_fixed_date_is_warned_of(service):
    body = {"cron": "0 0 1 1 *", "request": {"portfolio": {"trades": []}, "date": "2027-01-04"}}
    assert [each["code"] for each in service.http.put("/v1/schedules/dated", json=body).json()["warnings"]] == [
        "fixed_date"
    ]
    assert service.http.delete("/v1/schedules/dated").status_code == 204


def test_the_scheduler_records_a_run_that_is_refused(service):
    http = service.http
    receipt = http.put("/v1/schedules/lost", json={"cron": "0 0 1 1 *", "request": {"portfolio": "missing"}}).json()
    assert receipt["warnings"][0]["code"] == "cannot_run_yet"
    service.redis().zadd("saltus:due", {"lost": datetime.now(UTC).timestamp() - 5})
    (run,) = until(lambda: http.get("/v1/schedules/lost/runs").json()["runs"])
    assert (run["status"], run["job_id"], "missing" in run["error"]) == ("failed", None, True)
    http.delete("/v1/schedules/lost")


@pytest.mark.parametrize(
    ("cron", "start", "fires"),
    [
        ("*/30 1 * * *", "2027-10-30T12:00Z", ["31 00:00", "31 00:30", "01 01:00"]),
        ("*/30 1 * * *", "2027-03-27T12:00Z", ["28 01:00", "29 00:00", "29 00:30"]),
        ("30 0-2 * * *", "2027-10-30T12:00Z", ["30 23:30", "31 00:30", "31 02:30"]),
        ("30 */1 * * *", "2027-10-30T23:45Z", ["31 00:30", "31 01:30", "31 02:30"]),
    ],
    ids=["repeated", "skipped", "around the repeated hour", "every hour"],
)
def test_times_that_the_clocks_skip_or_repeat_fire_once(cron, start, fires):
    schedule, times = Schedule(cron=cron, timezone="Europe/London", request=REQUEST), [datetime.fromisoformat(start)]
    for _ in fires:
        times.append(schedule.fire_time_after(times[-1]).astimezone(UTC))
    assert [f"{time:%d %H:%M}" for time in times[1:]] == fires
