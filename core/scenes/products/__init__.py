"""From what the user chose, be it folders, lists, archives or band files, to a list of scenes."""
