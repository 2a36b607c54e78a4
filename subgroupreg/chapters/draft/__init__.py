"""From a folder of files to a plan that runs, and that says what it guessed."""
