"""A model's mean as an ONNX graph. Only this part imports the library `onnx`."""
