"""One zip file that holds a study with its results, and the check of such a file."""
