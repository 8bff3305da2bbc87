"""Read and write the file formats of images, lists, measurement sets and ionospheric data."""
