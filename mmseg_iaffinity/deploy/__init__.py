"""A finished model outside its run: loading, packing and ONNX."""
