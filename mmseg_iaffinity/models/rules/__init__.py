"""What turns images and networks into labels: seeds, mining, superpixels and the walk."""
