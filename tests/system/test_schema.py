import subprocess
import sys
from pathlib import Path

from tests.processes import serving

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
# Its jobs are not waited for: an extreme trade may rightly take as long as the limit allows.
CONFIGURATION = '[parameters]\n"query.wait" = 0.2\n'


def test_schemathesis_finds_no_500_and_no_reply_outside_the_schema(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION)
    with serving(tmp_path / "data", max_job_seconds=0.2) as service:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.http.base_url}/openapi.json"]
        options = [
            "--checks",
            CHECKS,
            "--seed",
            "1",
            "--max-examples",
            "20",
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        ]
        options += ["--request-timeout", "70"]  # as for every client here: tests share the cores, and are not timed
        done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-6000:]
        assert not [
            job
            for job in service.http.get("/v1/jobs?status=failed").json()["jobs"]
            if service.http.job(job)["error"]["code"] == "internal_error"
        ]
