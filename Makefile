PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test pytest lint

demo: .venv/installed
	$(BIN)/streamsep demo --meeting

# Every kernel against its reference, most of every method's contract, and all that is cheap. No evaluation data.
QUICK := tests/simd tests/starts tests/localization tests/conversation tests/geometry tests/inputs tests/outputs tests/wire tests/runs \
	tests/pipeline tests/methods tests/test_api.py tests/test_analysis.py tests/test_spectra.py tests/test_model_file.py tests/test_textfiles.py \
	tests/voices/test_model.py tests/voices/test_decisions.py tests/enrolment/test_enrol.py tests/cli/test_usage.py tests/cli/test_config.py tests/cli/test_separation.py \
	--ignore tests/methods/test_bad_signals.py --ignore tests/conversation/test_talkers.py \
	--ignore tests/methods/test_steered.py --ignore tests/pipeline/test_identity.py \
	--ignore tests/pipeline/test_faulty_microphones.py --ignore tests/simd/test_cache.py \
	-k "not (test_contract and (images or same_seed or later_than or chunk)) and not do_not_drift"

quick: lint
	STREAMSEP_SHARED= $(BIN)/pytest -n 2 --dist worksteal --quiet $(QUICK)

test: lint pytest

# Three workers for two cores, since many tests wait for sound in real time.
pytest: .venv/installed-for-tests
	$(BIN)/pytest -n 3 --dist worksteal --durations 10

lint: .venv/installed-for-checks
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-for-checks: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[checks]"
	touch $@ .venv/installed

.venv/installed-for-tests: .venv/installed-for-checks
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@
