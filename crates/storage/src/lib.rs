//! files and objects behind one kind of path.
