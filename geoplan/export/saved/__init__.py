"""A saved plan: the folder that `geoplan plan -o` writes, and that opens without its inputs."""
