"""What all text formats share: decoding, splitting into cells, and the meaning of headers and numbers."""
