"""The files that a comparison leaves in `out=`, above all the HTML page."""
