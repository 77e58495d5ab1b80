"""Raw files to the six tables. `plan` is light enough to import while a workflow is parsed."""
