"""Heights over a tank, such as its bed, from the files that surveys and models write."""
