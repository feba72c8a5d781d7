"""Other tools' files of tags, outlines and class maps."""
