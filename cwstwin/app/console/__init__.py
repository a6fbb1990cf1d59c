"""What the dashboard's pages show and do. The pages only lay it out."""
