# The site, the README and the installation test. Included by the Makefile.
# install-test makes its environment with this Python.
INSTALL_PYTHON ?= $(PYTHON)

.PHONY: docs docs-test readme readme-check install-test

docs: $(VENV)/.has-docs
	$(BIN)/python -m tools.build_site

docs-test: docs $(VENV)/.has-test
	$(BIN)/pytest tests/site

readme: $(VENV)/.has-dev
	$(BIN)/python tools/readme.py

readme-check: $(VENV)/.has-dev
	$(BIN)/python tools/readme.py --check

install-test: $(VENV)/.has-dev $(VENV)/.has-test
	INSTALL_PYTHON='$(INSTALL_PYTHON)' $(BIN)/pytest tests/packaging
