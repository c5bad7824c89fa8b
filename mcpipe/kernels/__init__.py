"""What hot loops share: their compilation, and the blocks that they work on."""
