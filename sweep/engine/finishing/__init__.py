"""The last stage: from the records of tiles and blocks to the finished dataset."""
