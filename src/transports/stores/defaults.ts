export const DEFAULT_PART_SIZE = 8 * 1024 * 1024
export const DEFAULT_CONCURRENCY = 4

/** Statuses that are retried for object stores, in addition to the usual HTTP ones. */
export const STORE_RETRY_STATUSES = [408, 500]
