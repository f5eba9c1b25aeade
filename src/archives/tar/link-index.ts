import type { TarHeader } from './headers.js'

// Each of the two generations of recent files holds at most this much, counted in characters of their paths.
const GENERATION_SIZE = 2 * 1024 * 1024
const OVERHEAD_PER_FILE = 100

/**
 * A hard link has no content, only the path of an earlier entry. This remembers which entry has the content for each
 * path. To bound its memory, it keeps either the most recent paths, or only those that it was told to.
 */
export class LinkIndex {
  /** Whether a path may be missing because it was dropped. */
  hasForgotten = false
  readonly #wantedKeys: ReadonlySet<string> | undefined
  #newer = new Map<string, TarHeader | undefined>()
  #older = new Map<string, TarHeader | undefined>()
  #newerSize = 0

  constructor(wantedKeys?: ReadonlySet<string>) {
    this.#wantedKeys = wantedKeys
  }

  /** Records the next entry. Returns the entry that has its content, which for a hard link may be unknown. */
  add(header: TarHeader): TarHeader | undefined {
    const original = header.type === 'hard link' ? this.#get(linkKey(header.linkPath)) : header
    this.#set(linkKey(header.path), original)
    return original
  }

  #get(key: string): TarHeader | undefined {
    if (this.#newer.has(key)) return this.#newer.get(key)
    const original = this.#older.get(key)
    // A file with one link is likely to have more.
    if (original) this.#set(key, original)
    return original
  }

  #set(key: string, original: TarHeader | undefined): void {
    if (this.#wantedKeys) {
      if (this.#wantedKeys.has(key)) this.#newer.set(key, original)
      return
    }
    if (this.#newerSize > GENERATION_SIZE) {
      this.hasForgotten ||= this.#older.size > 0
      this.#older = this.#newer
      this.#newer = new Map()
      this.#newerSize = 0
    }
    this.#newer.set(key, original)
    this.#newerSize += key.length + OVERHEAD_PER_FILE
  }
}

/** On extraction, a leading `/` or `./` makes no difference. */
export function linkKey(path: string): string {
  return path[0] === '.' || path[0] === '/' ? path.slice(path.search(/[^./]|\.(?!\/)|$/)) : path
}
