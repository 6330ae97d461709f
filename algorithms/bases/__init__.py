"""The classes that the algorithms are built on."""
