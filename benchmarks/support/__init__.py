"""What the benchmarks of real processes share. They need Linux and ffmpeg."""
