"""What single columns say about their scale and how they were recorded."""
