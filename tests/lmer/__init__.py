"""Mixed models against lmerTest. `python -m lmer` compares afresh, and the tests read what it recorded."""
