"""From a file's name to a description: its format, and the files that go with it."""
