PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
MLRPCA := $(BIN)/mlrpca
DVR_SCAN := $(VENV)/dvr-scan/$(notdir $(BIN))/dvr-scan

# The benchmarks' data: a folder with clips/, scenes/ and faces/ (see docs/benchmarks.md).
DATA ?=
CLIPS ?=
WATCH ?=
PARTS ?=
# For `accuracy`: some groups or scenes, and some methods or alterations (see docs/benchmarks.md).
ONLY ?=
RUNS ?=
# These variables pin OpenBLAS to an older, slower kernel, which would handicap the peers.
BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m
WITH_DATA := $(if $(DATA),--data "$(DATA)")

# The extras are compiled as far as they are imported, and only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-sam lint regression baseline dist wheel newest lowest
.PHONY: sample-data reference bench accuracy calibration paper train

demo: $(VENV)/.installed
	$(MLRPCA) separate sample_data/street.mp4 -o results/demo --overwrite

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# It fetches SAM 2's weights. The file's name keeps it out of `test`.
test-sam: $(VENV)/.installed-test $(VENV)/.installed-sam
	$(BIN)/pytest -q tests/sam/with_weights.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

regression: $(VENV)/.installed
	$(MLRPCA) batch sample_data -o results/samples --overwrite
	$(MLRPCA) check results/samples --against .ci/baseline.json --event-tol 0.02 \
		--junit results/check.xml

baseline: $(VENV)/.installed
	$(MLRPCA) batch sample_data -o results/samples --overwrite
	cp results/samples/summary.json .ci/baseline.json

dist: $(VENV)/.installed-dev
	rm -rf dist
	$(BIN)/python -m build --wheel

wheel: dist
	PYTHON=$(PYTHON) bash .ci/try-install dist/*.whl

newest lowest: dist
	PYTHON=$(PYTHON) bash .ci/try-install dist/*.whl $@

sample-data: $(VENV)/.installed
	$(MLRPCA) synth -o sample_data/street.mp4 --frames 150 --objects 4 --seed 1 --overwrite
	$(MLRPCA) synth -o sample_data/flicker.mp4 --flicker --light-switch --seed 2 --overwrite
	$(MLRPCA) synth -o sample_data/parked.mp4 --frames 120 --parked --seed 3 --overwrite
	$(MLRPCA) synth -o sample_data/handheld.mp4 --frames 75 --shake 6 --pan 1.2 --seed 4 --overwrite
	$(MLRPCA) synth -o sample_data/crowd.mp4 --crowd --seed 5 --overwrite
	$(MLRPCA) synth -o sample_data/birds.mp4 --frames 60 --objects 0 --birds 8 --seed 6 --overwrite
	$(MLRPCA) synth -o sample_data/yard.mp4 --frames 4500 --size 256x192 --objects 4 --visits --noise 0 \
		--seed 7 --overwrite
	$(BIN)/python docs/make_picture.py

reference: $(VENV)/.installed
	$(BIN)/python docs/make_reference.py

bench: $(VENV)/.installed-bench $(DVR_SCAN)
	$(BENCH) benchmarks.speed $(WITH_DATA) $(if $(CLIPS),--clips $(CLIPS)) \
		--dvr-scan $(DVR_SCAN) $(if $(WATCH),--watch "$(WATCH)") $(if $(PARTS),--parts $(PARTS))

# It needs another build of OpenCV, and so an environment of its own.
$(DVR_SCAN):
	$(PYTHON) -m venv $(VENV)/dvr-scan
	$(@D)/python -m pip install --quiet dvr-scan==1.8.2.1

accuracy: $(VENV)/.installed $(DVR_SCAN)
	$(BENCH) benchmarks.accuracy $(WITH_DATA) --dvr-scan $(DVR_SCAN) \
		$(if $(ONLY),--only $(ONLY)) $(if $(RUNS),--runs $(RUNS))

calibration: $(VENV)/.installed
	$(BENCH) benchmarks.calibration $(WITH_DATA)

paper: $(VENV)/.installed
	$(BENCH) benchmarks.paper $(WITH_DATA)

train: $(VENV)/.installed-train
	OMP_NUM_THREADS=1 $(BIN)/python -m training

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q mlrpca_cli
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
