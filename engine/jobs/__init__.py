"""One module for each algorithm's run, from files to files. Jobs share steps, and never import each other."""
