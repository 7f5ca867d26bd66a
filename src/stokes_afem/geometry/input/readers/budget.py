"""What reading a sound file can cost at most. A damaged count can ask for anything."""


def reading_budget(file_bytes: int) -> tuple[int, int]:
    """Seconds and bytes, with room for compressed files and slow machines."""
    return 10 + file_bytes // 100_000, 2**30 + 200 * file_bytes
