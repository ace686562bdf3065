"""Where traces stand: grids with their blocks and overlaps, and the sea above them. Plans only, with no operator."""
