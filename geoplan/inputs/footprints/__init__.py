"""What the attributes of footprints mean: tags, heights, units and building parts."""
