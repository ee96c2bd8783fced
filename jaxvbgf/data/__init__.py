"""Files and frames to checked ages and lengths."""
