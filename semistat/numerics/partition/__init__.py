"""Hard partitions of rows."""
