"""Finding roughly how two photos lie on each other, whatever their rotation and scale."""
