"""Seeds in, streams of uniform numbers out."""
