"""The balancing stage: corrections of brightness and colour that make overlaps agree."""
