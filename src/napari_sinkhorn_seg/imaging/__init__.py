"""From a stack to voxel features and candidate nuclei."""
