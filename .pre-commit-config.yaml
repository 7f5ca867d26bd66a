# The checks of .ci/run, in the checkout's own environment. The tests run before a push.
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ./run ruff check --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ./run ruff format --check --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: ./run mypy src
        language: system
        files: ^src/
        pass_filenames: false
      - id: pytest
        name: pytest
        entry: ./run pytest
        language: system
        stages: [pre-push]
        always_run: true
        pass_filenames: false
