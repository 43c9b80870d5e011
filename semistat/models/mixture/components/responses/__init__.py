"""One response with subjects, a family or an offset."""
