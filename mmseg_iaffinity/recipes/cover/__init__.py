"""Classes that cover the whole image, such as land or tissue."""
