export const DEFAULT_PART_SIZE = 8 * 1024 * 1024
export const DEFAULT_CONCURRENCY = 4
