"""The `ilst` tag of MP4 and QuickTime."""
