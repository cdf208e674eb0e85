# Needs only Python 3.11+ and make. Without uv on the PATH, it fetches its own into .tools.
PYTHON ?= python3
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
RUN := $(UV) run --frozen

.PHONY: serve test test-system lint bench audit audit-grids audit-domains image generated manual install

serve: $(UV)
	@exec $(RUN) --no-dev saltus serve $(ARGS)

test: $(UV)
	$(RUN) pytest -n 2 --dist loadfile --ignore tests/system -m "not slow" $(ARGS)

test-system: $(UV)
	$(RUN) pytest -n 2 --dist loadfile -k "system or slow" $(ARGS)

lint: $(UV)
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy
	$(RUN) lint-imports

bench: $(UV)
	$(RUN) --group peers python -m benchmarks $(ARGS)

audit: $(UV)
	$(RUN) python -m benchmarks.audit $(ARGS)

audit-grids: $(UV)
	$(RUN) python -m benchmarks.deterministic_audit $(ARGS)

audit-domains: $(UV)
	$(RUN) python -m benchmarks.domain_sweep $(ARGS)

image: $(UV)
	$(RUN) python -m tests.image

generated: $(UV)
	$(RUN) python -m saltus.planning.which_method > docs/which-method.md
	$(RUN) python -m app.capabilities > app/capabilities.json
	$(RUN) python -m app.api > openapi/openapi.json

manual: $(UV)
	$(RUN) python -m tests.manual $(ARGS)

install: $(UV)
	$(UV) sync --frozen

.tools/bin/uv:
	$(PYTHON) -m venv .tools && .tools/bin/pip install --quiet uv \
		|| $(PYTHON) -m pip install --quiet --upgrade --target .tools uv
