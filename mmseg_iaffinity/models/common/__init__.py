"""What the other folders share: levels, score maps, regions and the view."""
