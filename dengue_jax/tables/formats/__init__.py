"""One reader for each format of file. Each gives a `Grid`, and imports its library only when it is called."""
