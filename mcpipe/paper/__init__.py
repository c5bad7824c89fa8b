"""What a study puts into `paper/`: its own plots, tables and numbers, and a text on methods."""
